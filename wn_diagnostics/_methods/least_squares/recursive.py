"""Brown, Durbin and Evans' tests on the recursive residuals."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter
from scipy.special import rel_entr

from ..._engine.plan import Evidence, Lags, Needs, Null, Outcome, Plan, Trait, rules
from ..._models.prepare import check_rows
from ..._numerics.linalg import Array, Sample, centre
from ..._numerics.recursive_residuals import rank_rises, recursive_residuals
from ..._numerics.reference import BrownianBand, SquaresBand
from ..._record import Residuals, remembered
from ..._utility.citations import cites
from ..base import WhitenessTest
from . import doubts
from .fit import Equations, is_least_squares, regression_of
from .paths import record_path, record_rows

# Edgerton and Wells' bound needs this many residuals, and a path of fewer says nothing.
FEWEST_RESIDUALS = 10
# The coefficients of three GARCH(1,1) models, from slow, faint clusters to quick, strong ones.
GARCH_MODELS = ((0.05, 0.9), (0.15, 0.8), (0.3, 0.6))
# A GARCH whose log likelihood is this close to that of a constant variance is not ruled out.
CLOSE_FIT = 0.5
# A change of variance has its date chosen to fit, so it must lead a GARCH's log likelihood by this
# much. Under a GARCH, about one sample in ten then both rejects and shows such a lead.
CLEAR_LEAD = 5


@remembered
def _rises(record: Residuals, method: str) -> Array:
    regression = regression_of(record, method)
    check_rows(record, regression.rank + FEWEST_RESIDUALS, repr(method), "Use fewer regressors.")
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
    return np.sqrt(count) * (1 + 2 * _shares(count))


def recursive_cusum(sample: Sample, regression: Equations, rises: Array) -> Array:
    w = _recursive(sample, regression, rises)
    return np.max(np.abs(_running_sums(w)) / _band_shape(w.shape[-2]), -2, keepdims=True)


def recursive_cusum_plan(record: Residuals) -> Plan:
    """The plan of ``CusumTest(recursive=True)``."""
    regression = regression_of(record, "cusum")
    rises = _rises(record, "cusum")
    positions = np.delete(np.arange(regression.nobs), rises)

    def finish(outcome: Outcome) -> None:
        sums = _running_sums(_recursive(Sample(record.values), regression, rises))
        shape = _band_shape(len(sums))
        record_rows(outcome, record, positions[np.argmax(np.abs(sums) / shape, 0)])
        upper = outcome.crit_value * shape[:, 0]
        record_path(outcome, record, positions, sums, "CUSUM", (-upper, upper))

    def equations() -> list[doubts.Widened]:
        return [doubts.at_best_shift(regression, j) for j in range(len(record.names))]

    return Plan(
        "Brown-Durbin-Evans recursive CUSUM test",
        Null.CONSTANT_COEFFICIENTS,
        partial(recursive_cusum, regression=regression, rises=rises),
        (
            *doubts.serial_correlation(equations),
            doubts.drifting_variance(equations),
            doubts.UNIT_ROOT_IN_SYSTEM,
        ),
        reference=lambda _: BrownianBand(),
        needs=_needs(regression),
        lags=Lags(0),
        finish=finish,
    )


def _errors(sample: Sample, regression: Equations | None, rises: Array) -> Array:
    """The recursive residuals of a regression, and the centred residuals of anything else."""
    return centre(sample.values) if regression is None else _recursive(sample, regression, rises)


def _running_shares(errors: Array) -> Array:
    sums = np.cumsum(errors**2, -2)
    return sums / sums[..., -1:, :]


def _gaps(errors: Array) -> Array:
    return np.abs(_running_shares(errors) - _shares(errors.shape[-2]))


def cusum_squares(sample: Sample, regression: Equations | None, rises: Array) -> Array:
    return _gaps(_errors(sample, regression, rises)).max(-2, keepdims=True)


def _garch_gains(errors: Array) -> Array:
    """By how much the best of GARCH_MODELS raises each series' log likelihood."""
    squares = errors**2 / np.mean(errors**2, 0)
    gains = []
    for alpha, beta in GARCH_MODELS:
        variances = 1 + lfilter([0, alpha], [1, -beta], squares - 1, axis=0)
        gains.append(-np.sum(np.log(variances) + squares / variances - 1, 0) / 2)
    return np.max(gains, 0)


def _change_gains(errors: Array) -> Array:
    """By how much one change of variance, at its likeliest row, raises each log likelihood."""
    count = len(errors)
    last = _gaps(errors)[:-1].argmax(0)
    of_rows = (last + 1) / count
    of_squares = _running_shares(errors)[last, np.arange(len(last))]
    divergence = rel_entr(of_rows, of_squares) + rel_entr(1 - of_rows, 1 - of_squares)
    return count * divergence / 2


def _squares_rules(errors: Callable[[], Array]) -> tuple[rules.Rule, ...]:
    cause = "the variance may move in clusters, which this test mistakes for a lasting change"

    def clusters_rival_a_change(_: Evidence) -> bool:
        least = np.maximum(_change_gains(errors()) - CLEAR_LEAD, 0)
        return bool(np.any(_garch_gains(errors()) > least))

    return (
        doubts.NEEDS_NORMAL_ERRORS,
        rules.Rule(lambda _: _garch_gains(errors()).max() > -CLOSE_FIT, cause),
        rules.Rule(
            clusters_rival_a_change, cause, "Fit a volatility model, and test that", resampled=True
        ),
    )


@cites("Brown, Durbin and Evans (1975)", "Edgerton and Wells (1994)")
class CusumSquaresTest(WhitenessTest):
    r"""CUSUM of squares test of the null hypothesis that the variance is the same throughout.

    It finds a change in the variance of the errors, and a change of slope, which raises that
    variance. Several series are tested one by one, and combined by Holm's method.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.

    Raises
    ------
    InsufficientDataError
        If there are fewer than ten rows beyond the number of regressors.

    See Also
    --------
    CusumTest : A change in the mean.
    ArchLMTest : A variance that moves in clusters.

    Notes
    -----
    For a least squares fit :math:`w_1, \dots, w_m` are the recursive residuals: each row's error
    of prediction from the rows before it, scaled to the variance of the errors. For anything else
    they are the centred residuals.

    .. math:: S = \max_j \Big| \sum_{t \le j} w_t^2 \Big/ \sum_{t \le m} w_t^2 - j / m \Big|.

    The published band, in Edgerton and Wells' approximation, is for normal errors, and too narrow
    for heavier tails. ``calibration="resample"`` permutes the errors, and allows any
    distribution. Volatility clustering makes both forms reject. The resampled one warns where a
    GARCH explains the data about as well as one change of variance does.

    `details` has the ``row`` after which the variance most likely changed, and its ``series``.
    ``result.plot()`` draws the path and its band.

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
            record_rows(outcome, record, positions[_gaps(errors()).argmax(0)], "change of variance")
            line = _shares(len(positions))[:, 0]
            band = (line - outcome.crit_value, line + outcome.crit_value)
            paths = _running_shares(errors())
            record_path(outcome, record, positions, paths, "CUSUM of squares", band)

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
