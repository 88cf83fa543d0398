"""Choose the tests of `table(fit, "standard")`: those that papers report for such a model."""

from collections.abc import Sequence
from typing import Any

from .._core import Residuals
from .least_squares.fit import has_lags, is_least_squares
from .stability.correlation import lags_for_slow_moves

Battery = list[tuple[str, dict[str, Any]]]
"""Methods with their options, in the order of the table."""

# With fewer observations per regressor than this, White's test omits the cross products.
NOBS_PER_TERM = 3
# The multivariate ARCH test with one lag needs this many observations more than p (p + 1).
SPARE_NOBS = 3


def _has_nobs_for_products(residuals: Residuals) -> bool:
    assert residuals.regressors is not None
    n, k = residuals.regressors.shape
    return n >= NOBS_PER_TERM * k * (k + 1) // 2


def _is_whitened(residuals: Residuals) -> bool:
    """Whether the residuals were standardized by a multivariate GARCH's conditional covariance."""
    spec = residuals.model.specification
    return spec is not None and spec.conditional_covariance is not None


def _for_regression(residuals: Residuals, cross: bool) -> Battery:
    serial: Battery = [("lm", {})]
    if not has_lags(residuals):
        serial.append(("durbin_watson", {}))
    return [
        *serial,
        ("reset", {}),
        ("breusch_pagan", {}),
        ("white", {} if cross else {"cross": False}),
        ("arch_lm", {}),
        ("jarque_bera", {}),
        ("cusum", {"recursive": True}),
        ("cusum_squares", {}),
        ("sup_f", {"dates": False}),
    ]


def _for_system(residuals: Residuals, cross: bool) -> Battery:
    battery: Battery = [("hosking", {}), ("lm", {})]
    n, p = residuals.values.shape
    # The multivariate tests of the variance have p (p + 1) / 2 equations with as many regressors.
    # If the sample is too short for that, each series is tested on its own.
    alone = {"per_series": True} if n < p * (p + 1) + SPARE_NOBS else {}
    if is_least_squares(residuals):
        battery.append(("white", ({} if cross else {"cross": False}) | alone))
    battery += [("arch_lm", alone), ("jarque_bera", {}), ("cusum", {})]
    return [*battery, ("engle_sheppard", {})] if _is_whitened(residuals) else battery


def _for_volatility(residuals: Residuals) -> Battery:
    methods = ["ljung_box", "li_mak", "sign_bias", "nyblom", "pearson"]
    if len(residuals.names) > 1:
        methods.append("engle_sheppard")
    return [(method, {}) for method in methods]


def _battery(residuals: Residuals, cross: bool) -> Battery:
    if residuals.model.has_variance:
        return _for_volatility(residuals)
    if len(residuals.names) > 1:
        return _for_system(residuals, cross)
    if is_least_squares(residuals):
        return _for_regression(residuals, cross)
    methods = ["ljung_box", "arch_lm", "jarque_bera", "cusum", "cusum_squares"]
    return [(method, {}) for method in methods]


def standard_tests(residual_sets: Sequence[Residuals]) -> Battery:
    """The standard tests of all these fits, without duplicates."""
    cross = all(
        _has_nobs_for_products(residuals)
        for residuals in residual_sets
        if is_least_squares(residuals)
    )
    tests: Battery = []
    for residuals in residual_sets:
        tests += [test for test in _battery(residuals, cross) if test not in tests]
    return tests


def standard_lags(method: str, residuals: Residuals) -> int | None:
    """The number of lags for a test of the standard table; None for the test's default."""
    is_slow = method == "engle_sheppard" and _is_whitened(residuals)
    return lags_for_slow_moves(residuals) if is_slow else None
