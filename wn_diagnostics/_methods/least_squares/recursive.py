"""Brown, Durbin and Evans' CUSUM and CUSUM of squares tests on the recursive residuals."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter
from scipy.special import rel_entr

from ..._core import Residuals, cached
from ..._engine.plan import Evidence, Lags, Needs, Null, Outcome, Plan, Trait, rules
from ..._models.prepare import check_nobs
from ..._numerics.linalg import Array, Sample, centre
from ..._numerics.recursive_residuals import rank_rises, recursive_residuals
from ..._numerics.reference import BrownianBand, SquaresBand
from ..._utility.citations import cites
from ..base import WhitenessTest
from . import rules as regression_rules
from .fit import Equations, is_least_squares, regression_of
from .paths import store_break_dates, store_path

# Edgerton and Wells' approximation needs at least this many residuals.
FEWEST_RESIDUALS = 10
# The (alpha, beta) of three GARCH(1,1) models, from weak and persistent to strong and brief.
GARCH_MODELS = ((0.05, 0.9), (0.15, 0.8), (0.3, 0.6))
# A GARCH whose log likelihood is this close to that of a constant variance is not ruled out.
CLOSE_FIT = 0.5
# A variance break rules out a GARCH only if its log likelihood is higher by this margin, which
# allows for the estimation of the break date. If the errors do follow a GARCH, the test rejects and
# the margin is exceeded in about one sample in ten.
CLEAR_LOG_RATIO = 5


@cached
def _rises(residuals: Residuals, method: str) -> Array:
    """The positions of the observations that have no recursive residual.

    Each of them raises the rank of the regressors, and so is fitted exactly; see `rank_rises`.
    """
    regression = regression_of(residuals, method)
    check_nobs(residuals, regression.rank + FEWEST_RESIDUALS, repr(method), "Use fewer regressors.")
    return rank_rises(regression.basis)


def _recursive(sample: Sample, regression: Equations, rises: Array) -> Array:
    """The (..., n - k, p) recursive residuals."""
    full = recursive_residuals(regression.resid_in(sample), regression.basis_in(sample), rises)
    return np.delete(full, rises, -2)


def _needs(regression: Equations) -> Needs:
    return regression.needs(0, 3 * regression.rank + 6 * regression.resid.shape[1])


def _shares(count: int) -> Array:
    """j / m for j = 1, ..., m, as a column."""
    return np.arange(1, count + 1)[:, None] / count


def _running_sums(w: Array) -> Array:
    return np.cumsum(w, -2) / w.std(-2, ddof=1, keepdims=True)


def _band_shape(count: int) -> Array:
    """The critical band of the recursive CUSUM, for a critical value of one."""
    return np.sqrt(count) * (1 + 2 * _shares(count))


def recursive_cusum(sample: Sample, regression: Equations, rises: Array) -> Array:
    w = _recursive(sample, regression, rises)
    return np.max(np.abs(_running_sums(w)) / _band_shape(w.shape[-2]), -2, keepdims=True)


def recursive_cusum_plan(residuals: Residuals) -> Plan:
    """The plan of ``CusumTest(recursive=True)``."""
    regression = regression_of(residuals, "cusum")
    rises = _rises(residuals, "cusum")
    positions = np.delete(np.arange(regression.nobs), rises)

    def finish(outcome: Outcome) -> None:
        sums = _running_sums(_recursive(Sample(residuals.values), regression, rises))
        shape = _band_shape(len(sums))
        store_break_dates(outcome, residuals, positions[np.argmax(np.abs(sums) / shape, 0)])
        upper = outcome.crit_value * shape[:, 0]
        store_path(outcome, residuals, positions, sums, "CUSUM", (-upper, upper))

    def equations() -> list[regression_rules.Augmented]:
        return [regression_rules.at_best_shift(regression, j) for j in range(len(residuals.names))]

    return Plan(
        "Brown-Durbin-Evans recursive CUSUM test",
        Null.CONSTANT_COEFFICIENTS,
        partial(recursive_cusum, regression=regression, rises=rises),
        (
            *regression_rules.serial_correlation(equations),
            regression_rules.drifting_variance(equations),
            regression_rules.UNIT_ROOT_IN_SYSTEM,
        ),
        reference=lambda _: BrownianBand(),
        needs=_needs(regression),
        lags=Lags(0),
        finish=finish,
    )


def _errors(sample: Sample, regression: Equations | None, rises: Array) -> Array:
    """The recursive residuals of a regression, or the demeaned residuals of another model."""
    return centre(sample.values) if regression is None else _recursive(sample, regression, rises)


def _running_shares(errors: Array) -> Array:
    sums = np.cumsum(errors**2, -2)
    return sums / sums[..., -1:, :]


def _deviations(errors: Array) -> Array:
    """The distance of the CUSUM of squares from its expected straight line."""
    return np.abs(_running_shares(errors) - _shares(errors.shape[-2]))


def cusum_squares(sample: Sample, regression: Equations | None, rises: Array) -> Array:
    return _deviations(_errors(sample, regression, rises)).max(-2, keepdims=True)


def _garch_log_ratios(errors: Array) -> Array:
    """Each series' increase in log likelihood from a constant variance to the best GARCH_MODELS."""
    squares = errors**2 / np.mean(errors**2, 0)
    log_ratios = []
    for alpha, beta in GARCH_MODELS:
        variances = 1 + lfilter([0, alpha], [1, -beta], squares - 1, axis=0)
        log_ratios.append(-np.sum(np.log(variances) + squares / variances - 1, 0) / 2)
    return np.max(log_ratios, 0)


def _break_log_ratios(errors: Array) -> Array:
    """Each series' increase in log likelihood from one variance break at its estimated date."""
    count = len(errors)
    last = _deviations(errors)[:-1].argmax(0)
    of_rows = (last + 1) / count
    of_squares = _running_shares(errors)[last, np.arange(len(last))]
    divergence = rel_entr(of_rows, of_squares) + rel_entr(1 - of_rows, 1 - of_squares)
    return count * divergence / 2


def _squares_rules(errors: Callable[[], Array]) -> tuple[rules.Rule, ...]:
    cause = (
        "the errors may have volatility clustering (ARCH), which this test cannot tell from a "
        "break in the variance"
    )

    def garch_fits_as_well(_: Evidence) -> bool:
        least = np.maximum(_break_log_ratios(errors()) - CLEAR_LOG_RATIO, 0)
        return bool(np.any(_garch_log_ratios(errors()) > least))

    return (
        regression_rules.NEEDS_NORMAL_ERRORS,
        rules.Rule(lambda _: _garch_log_ratios(errors()).max() > -CLOSE_FIT, cause),
        rules.Rule(
            garch_fits_as_well,
            cause,
            "Fit a volatility model such as a GARCH, and test that fit",
            resampled=True,
        ),
    )


@cites("Brown, Durbin and Evans (1975)", "Edgerton and Wells (1994)")
class CusumSquaresTest(WhitenessTest):
    r"""CUSUM of squares test of the null hypothesis that the variance is the same throughout.

    The test detects a break in the error variance. It also detects a break in the slope
    coefficients, which raises the variance of the prediction errors. Several series are tested one
    by one, and their p-values get Holm's adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.

    Raises
    ------
    InsufficientDataError
        If there are fewer than ten observations beyond the number of regressors.

    See Also
    --------
    CusumTest : A change in the mean.
    ArchLMTest : Volatility clustering.

    Notes
    -----
    For a least squares fit :math:`w_1, \dots, w_m` are the recursive residuals: the one-step
    prediction errors of the model estimated on the earlier observations, scaled to have the
    variance of the errors. For other models they are the :math:`m` demeaned residuals.

    .. math:: S = \max_j \Big| \sum_{t \le j} w_t^2 \Big/ \sum_{t \le m} w_t^2 - j / m \Big|.

    The default p-value is from Edgerton and Wells' approximation. It assumes normal errors, and
    rejects too often if the tails are heavier. ``calibration="bootstrap"`` permutes the errors, and
    is valid for any distribution. Volatility clustering makes both versions reject. The bootstrap
    version warns if a GARCH fits the data about as well as one break in the variance.

    ``details["row"]`` is the estimated break date (the last observation before the break), and
    ``details["series"]`` is its series. ``result.plot()`` shows the CUSUM and its critical band.

    Examples
    --------
    >>> errors = np.random.default_rng(0).standard_normal(200) * np.repeat([1, 2], 100)
    >>> result = wn.CusumSquaresTest(errors).run(calibration="resample", rng=0)
    >>> result.conclusion, result.details["row"]
    ('reject', '102')
    """

    method = "cusum_squares"
    _traits = (Trait.PATH,)
    aliases = ("cusumsq", "cusum_of_squares")

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = None
        rises = np.zeros(0, int)
        needs = Needs(FEWEST_RESIDUALS)
        if is_least_squares(record):
            regression = regression_of(record, self.method)
            rises = _rises(record, self.method)
            needs = _needs(regression)
        positions = np.delete(np.arange(len(record.values)), rises)

        @cache
        def errors() -> Array:
            return _errors(Sample(record.values), regression, rises)

        def finish(outcome: Outcome) -> None:
            store_break_dates(
                outcome, record, positions[_deviations(errors()).argmax(0)], "break in the variance"
            )
            line = _shares(len(positions))[:, 0]
            band = (line - outcome.crit_value, line + outcome.crit_value)
            paths = _running_shares(errors())
            store_path(outcome, record, positions, paths, "CUSUM of squares", band)

        return Plan(
            "Brown-Durbin-Evans CUSUM of squares test",
            Null.CONSTANT_VARIANCE,
            partial(cusum_squares, regression=regression, rises=rises),
            _squares_rules(errors),
            reference=lambda _: SquaresBand(np.array([len(positions)])),
            needs=needs,
            lags=Lags(0),
            finish=finish,
        )
