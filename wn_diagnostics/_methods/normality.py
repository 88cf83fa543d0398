"""The Jarque-Bera and Doornik-Hansen tests of normality, based on skewness and kurtosis."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._core import Residuals
from .._engine.plan import Lags, Needs, Null, Outcome, Plan, Trait, rules
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    inverse_root,
    orthonormalize,
    standardize,
    transform,
    transpose,
)
from .._utility.checks import check_bool
from .._utility.citations import cites
from .base import WhitenessTest
from .distribution import ESTIMATED, distribution_plan, qq

# The sample sizes from which each chi-square approximation is accurate. Doornik and Hansen's
# transformation is designed for small samples.
JARQUE_BERA_NOBS = 50
DOORNIK_HANSEN_NOBS = 20

Parts = Callable[[Array], tuple[Array, Array]]


def _moments(z: Array) -> tuple[Array, Array]:
    squares = z * z
    return np.mean(squares * z, -2), np.mean(squares * squares, -2)


def _jarque_bera(values: Array) -> tuple[Array, Array]:
    """The z statistics of each whitened series' skewness and kurtosis."""
    n = values.shape[-2]
    skewness, kurtosis = _moments(orthonormalize(centre(values)) * np.sqrt(n))
    return skewness * np.sqrt(n / 6), (kurtosis - 3) * np.sqrt(n / 24)


def _doornik_hansen(values: Array) -> tuple[Array, Array]:
    """Each whitened series' skewness and kurtosis, transformed to standard normal variables.

    The formulas are those of Doornik and Hansen (2008).
    """
    x = standardize(values)
    n = float(values.shape[-2])
    s, c = _moments(transform(x, inverse_root(transpose(x) @ x / n)))
    g = n * n + 27 * n - 70
    w = np.sqrt(6 * g * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9)) - 2) - 1
    z1 = np.arcsinh(s * np.sqrt((w - 1) * (n + 1) * (n + 3) / (12 * (n - 2))))
    h = (n + 5) * (n + 7) / (6 * (n - 3) * (n + 1) * (n * n + 15 * n - 4))
    a = h * ((n - 2) * g + s * s * (n - 7) * (n * n + 2 * n - 5))
    v = h * (n**3 + 37 * n * n + 11 * n - 313) * (c - 1 - s * s)
    return z1 / np.sqrt(np.log(w) / 2), 3 * np.sqrt(a) * (np.cbrt(v / (2 * a)) - 1 + 1 / (9 * a))


def _joint(parts: Parts, sample: Sample) -> Array:
    return np.sum(np.square(parts(sample.values)), (0, -1))[..., None]


def _each_series(parts: Parts, sample: Sample) -> Array:
    return transpose(_joint(parts, Sample(transpose(sample.values)[..., None])))


def _transformed(sample: Sample) -> Array:
    """The Jarque-Bera statistic of the normal quantiles of the probability integral transforms."""
    assert sample.normal_scores is not None
    skewness, kurtosis = _moments(standardize(sample.normal_scores))
    return sample.values.shape[-2] * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)[..., None, :]


def _plan(name: str, parts: Parts, residuals: Residuals, *own: rules.Rule) -> Plan:
    p = len(residuals.names)

    def finish(outcome: Outcome) -> None:
        for part, z in zip(("skewness", "kurtosis"), parts(residuals.values), strict=True):
            outcome.details[f"{part}_statistic"] = float(z @ z)
            outcome.details[f"{part}_pvalue"] = float(special.chdtrc(p, z @ z))
        outcome.arrays["qq"] = qq(
            residuals, int(_moments(standardize(residuals.values))[1].argmax()), True
        )

    return Plan(
        f"{name} normality test",
        Null.NORMALITY,
        partial(_joint, parts),
        own,
        df=lambda lags: np.array([2 * p]),
        needs=Needs(8, inverse=True, otherwise="Test fewer series at a time"),
        lags=Lags(0),
        finish=finish,
    )


def _plan_per_series(name: str, parts: Parts, residuals: Residuals, nobs_for_one: int) -> Plan:
    """The plan that tests the normality of each series separately.

    `nobs_for_one` is the sample size from which the chi-square approximation is accurate for a
    single series.
    """

    def finish(outcome: Outcome) -> None:
        skewness, kurtosis = _moments(standardize(residuals.values))
        outcome.tables["by_series"] |= {"skewness": skewness, "kurtosis": kurtosis}
        worst = int(outcome.tables["by_series"]["statistic"].argmax())
        outcome.arrays["qq"] = qq(residuals, worst, True)

    return Plan(
        f"{name} normality test of each series",
        Null.NORMALITY,
        partial(_each_series, parts),
        # Holm's adjustment uses the far tail, where the chi-square approximation is poorest.
        (rules.few_observations(lambda e: e.n < nobs_for_one * e.p**2),),
        df=lambda _: np.full((1, 1), 2),
        needs=Needs(8),
        lags=Lags(0),
        finish=finish,
    )


@cites("Jarque and Bera (1987)", "Lütkepohl (2005)")
class JarqueBeraTest(WhitenessTest):
    r"""Jarque-Bera test of the null hypothesis that the errors are jointly normal.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.
    fitted : bool, default False
        For arch fits: test the fitted distribution instead, by testing the normality of
        :math:`\Phi^{-1}(F(z_t))`. Here :math:`z_t` is the standardized residual, :math:`F` its
        fitted distribution function, and :math:`\Phi` the standard normal one. Each series is then
        tested on its own.
    per_series : bool, default False
        Test each series on its own, and apply Holm's adjustment to the p-values. `by_series` then
        has each one's statistic, with 2 degrees of freedom, and its ``skewness`` and ``kurtosis``.

    See Also
    --------
    DoornikHansenTest : Suits small samples, and does not depend on the order of the series.

    Notes
    -----
    The :math:`p` series are made uncorrelated by the Cholesky factor of their covariance matrix, so
    the result depends on their order. With :math:`s_j` the skewness and :math:`c_j` the kurtosis of
    the :math:`n` observations of transformed series :math:`j`,

    .. math:: JB = n \sum_j s_j^2 / 6 + n \sum_j (c_j - 3)^2 / 24 \sim \chi^2(2p).

    `details` holds ``skewness_statistic``, ``kurtosis_statistic`` and their chi-square
    ``skewness_pvalue`` and ``kurtosis_pvalue``.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.JarqueBeraTest(fit).run().statistic, 3)
    27.284
    """

    method = "jarque_bera"
    _traits = (Trait.QQ,)
    aliases = ("jb", "normality", "varnorm")
    requires = "more observations than series"
    # The default for tests that were pickled before this option existed.
    _per_series = False

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        fitted: bool = False,
        per_series: bool = False,
        **common: Any,
    ) -> None:
        self._per_series = check_bool("per_series", per_series)
        self._fitted = check_bool("fitted", fitted)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        if self._fitted:
            title = "Jarque-Bera test of the fitted distribution"
            return distribution_plan(
                self.method,
                record,
                title,
                _transformed,
                rows=8,
                rules=(ESTIMATED,),
                df=lambda _: np.full((1, 1), 2),
            )
        if self._per_series:
            return _plan_per_series("Jarque-Bera", _jarque_bera, record, JARQUE_BERA_NOBS)
        short = rules.few_observations(lambda e: e.n < JARQUE_BERA_NOBS)
        return _plan("Jarque-Bera", _jarque_bera, record, short)


@cites("Doornik and Hansen (2008)")
class DoornikHansenTest(WhitenessTest):
    r"""Doornik-Hansen test of the null hypothesis that the errors are jointly normal.

    It is accurate in short samples, and does not depend on the series' order or units.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.
    per_series : bool, default False
        Test each series on its own, and apply Holm's adjustment to the p-values. `by_series` then
        has each one's statistic, with 2 degrees of freedom, and its ``skewness`` and ``kurtosis``.

    See Also
    --------
    JarqueBeraTest : The same moments, untransformed.

    Notes
    -----
    The :math:`p` series are made uncorrelated by the symmetric root of their correlation matrix.
    The skewness and kurtosis of series :math:`j` are then transformed to approximately standard
    normal variables :math:`z_{1j}` and :math:`z_{2j}`. The statistic is
    :math:`\sum_j (z_{1j}^2 + z_{2j}^2) \sim \chi^2(2p)`. `details` is as in `JarqueBeraTest`.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.DoornikHansenTest(fit).run().statistic, 3)
    69.937
    """

    method = "doornik_hansen"
    _traits = (Trait.QQ,)
    aliases = ("dh",)
    requires = "more observations than series"
    # The default for tests that were pickled before this option existed.
    _per_series = False

    def __init__(
        self, data: Any, nlags: int | None = None, *, per_series: bool = False, **common: Any
    ) -> None:
        self._per_series = check_bool("per_series", per_series)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        if self._per_series:
            return _plan_per_series("Doornik-Hansen", _doornik_hansen, record, DOORNIK_HANSEN_NOBS)
        short = rules.few_observations(lambda e: e.n < DOORNIK_HANSEN_NOBS)
        return _plan("Doornik-Hansen", _doornik_hansen, record, short)
