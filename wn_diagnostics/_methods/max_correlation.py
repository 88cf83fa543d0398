"""The maximum cross-correlation test, with and without time-series PCA."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import log
from typing import Any

import numpy as np

from .._calibration.draws import Tally, stream
from .._calibration.importance import Importance
from .._calibration.multiplier import MultiplierBootstrap
from .._checks import check_between, check_bool, check_choice, check_int
from .._exceptions import DataError, OptionError
from .._numerics.kernels import KERNELS, Multipliers, andrews_bandwidth
from .._numerics.lagged import BLOCK_CELLS, cross, gap_weights, row_blocks
from .._numerics.linalg import Array, Sample, standardize, transform
from .._numerics.tspca import precision_root, tspca
from .._parallel import Runner
from .._plan import rules
from .._plan.evidence import standardized
from .._plan.outcome import Outcome
from .._plan.plan import Job, Needs, Null, Plan, Settings
from .._precision import clime
from .._residuals import Residuals, filled, observed_cells
from .base import WhitenessTest
from .pairs import add_pairs

TITLE = "Maximum cross-correlation test"
CONSERVATIVE = (
    "The multiplier bootstrap is conservative on residuals and with many series; "
    'calibration="resample" has more power.'
)
# Multiplications that take a few seconds.
LENGTHY = 2e11
QUICKER = 'calibration="importance" estimates the same p-value far sooner, unless it is large.'
STUDENTIZED = (
    rules.few_rows(lambda e: log(e.p**2 * e.nlags) ** 2 > e.n),
    *(rules.EXTREME_TAILS, rules.PILED_UP, *rules.SELF_NORMALIZED),
)
ROTATED = (
    rules.Rule(
        lambda e: e.p >= 6, "the components are chosen for their lagged correlation in these data"
    ),
)


def _scores(
    x: Array, observed: Array | None, studentize: bool, lag: int, rows: slice | Array
) -> Array:
    """Root n times the correlations of standardized x at one lag."""
    n = x.shape[-2]
    total = cross(x[..., rows], x, lag)
    if studentize:
        spread = cross(x[..., rows] ** 2, x * x, lag) - total**2 / (n - lag)
        return total * np.sqrt((n - lag) / n) / np.maximum(spread, 1e-12) ** 0.5
    return total / n**0.5 if observed is None else total * gap_weights(observed, lag, rows) / n**0.5


def _correlations(x: Array, observed: Array | None, lag: int, rows: slice | Array) -> Array:
    r = cross(x[:, rows], x, lag) / len(x)
    return r if observed is None else r * gap_weights(observed, lag, rows) ** 2


def max_correlation(
    sample: Sample, nlags: int, studentize: bool, rotation: Callable[[Array], Array] | None
) -> Array:
    x = standardize(sample.values, sample.observed)
    if rotation is not None:
        x = standardize(transform(x, rotation(x)))
    largest = np.zeros((*x.shape[:-2], nlags))
    for k in range(nlags):
        for rows in row_blocks(x.shape[-1]):
            top = np.abs(_scores(x, sample.observed, studentize, k + 1, rows)).max((-2, -1))
            largest[..., k] = np.maximum(largest[..., k], top)
    return np.maximum.accumulate(largest, -1)


def _standardized_precision(record: Residuals, precision: Any) -> Array:
    matrix, p = np.asarray(precision, dtype=float), len(record.names)
    if matrix.shape == (p, p) and np.isfinite(matrix).all():
        sd = filled(record).std(0)
        matrix = matrix * np.outer(sd, sd)
        symmetric = np.allclose(matrix, matrix.T, atol=1e-6 * np.abs(matrix).max())
        if symmetric and np.linalg.eigvalsh(matrix)[0] > 0:
            return matrix
    raise DataError(f"precision must be a symmetric positive definite {p} by {p} matrix.")


class MaxCorrelationTest(WhitenessTest):
    r"""Maximum cross-correlation test of the null hypothesis of no serial correlation.

    It works for any number of series, and suits a few strong correlations.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    kernel : {"quadratic_spectral", "parzen", "bartlett"}
        The covariance of the multipliers.
    bandwidth : float, optional
        The default is Andrews' AR(1) rule over all standardized product series.
    studentize : bool, default False
        Divide each correlation by the standard deviation of its products.
    pretransform : {"tspca"}, optional
        Test the time-series principal components instead: the paper's T*.
    precision : {"sample", "clime"} or ndarray, optional
        With `pretransform`: how the series are whitened, or the inverse of their known
        covariance. The default is "sample" while p is at most n / 2, and "clime" beyond.
    clime_lambda, folds, cv_rank
        Passed to `clime`, which is given the standardized series.
    k0 : int, default 10
        Lags that define the components.
    delta : float, default 1.5
        From six series on, autocovariances below
        `delta` :math:`\sqrt{\theta_{ij} \log(p) / n}` count as zero. 0 turns this off.

    Notes
    -----
    .. math:: T = \sqrt{n} \max_{i, j, k \le K} |\hat\rho_{ij}(k)|,

    calibrated by a Gaussian multiplier bootstrap. ``calibration="importance"`` estimates the
    same p-value from far fewer draws, as precisely as `n_resamples` plain ones and to a tenth
    of its value, and adds ``pvalue_se`` and ``draws`` to `details`; `null_distribution` then
    holds interpolated quantiles. The result has `pairs`. Its `details`
    hold ``bandwidth`` and, for T*, ``transformation`` (the components are the centred data
    times it), ``precision_root`` (of the standardized series) and ``clime_lambda``.

    References
    ----------
    Chang, Yao and Zhou (2017), Biometrika 104, 111-127. Owen, Maximov and Chertkov (2019),
    Electronic Journal of Statistics 13, 231-254.

    Examples
    --------
    >>> round(wn.MaxCorrelationTest(var_fit, nlags=5).run(rng=0).statistic, 4)
    2.5842
    """

    method = "max_correlation"
    aliases = ("chang_yao_zhou", "wn_test")

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        kernel: str = "quadratic_spectral",
        bandwidth: float | None = None,
        studentize: bool = False,
        pretransform: str | None = None,
        precision: Any = None,
        clime_lambda: float | Sequence[float] | None = None,
        folds: int = 5,
        cv_rank: int = 1,
        k0: int = 10,
        delta: float = 1.5,
        **common: Any,
    ) -> None:
        self._kernel = KERNELS[check_choice("kernel", kernel, KERNELS)]
        self._bandwidth = None if bandwidth is None else check_between("bandwidth", bandwidth, 0)
        self._studentize = check_bool("studentize", studentize)
        self._rotate = pretransform is not None
        if self._rotate:
            check_choice("pretransform", pretransform, ("tspca",))
        elif precision is not None or clime_lambda is not None:
            raise OptionError('precision and clime_lambda apply only with pretransform="tspca".')
        if isinstance(precision, str):
            check_choice("precision", precision, ("sample", "clime"))
        if clime_lambda is not None:
            if precision is not None and not (isinstance(precision, str) and precision == "clime"):
                raise OptionError('clime_lambda applies only with precision="clime".')
            precision = "clime"
        self._precision = precision
        self._clime: dict[str, Any] = {"lam": clime_lambda, "folds": folds, "cv_rank": cv_rank}
        self._k0 = check_int("k0", k0)
        self._delta = 0.0 if delta == 0 else check_between("delta", delta, 0)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        (n, p), rotate, precision = record.values.shape, self._rotate, self._precision
        if rotate and precision is None:
            precision = "sample" if 2 * p <= n else "clime"
        if self._bandwidth is not None and self._bandwidth > n:
            raise OptionError(f"bandwidth must be at most the {n} rows; got {self._bandwidth}.")
        if rotate and not isinstance(precision, str):
            precision = _standardized_precision(record, precision)
        needs = Needs(
            rows=max(nlags + 4, (self._k0 + 2) * rotate),
            memory=80.0 * p * p if rotate else 24.0 * min(p * p, BLOCK_CELLS),
            inverse=isinstance(precision, str) and precision == "sample",
            gaps=not rotate,
            float32=not rotate,
            otherwise='Use precision="clime", or leave out pretransform',
        )
        plan = partial(self._plan, record, nlags, needs)

        def rotated(runner: Runner) -> Plan:
            x, matrix, details = standardized(record), precision, {}
            if isinstance(matrix, str) and matrix == "clime":
                estimate = clime(x, **self._clime, n_jobs=runner.n_jobs, progress=runner.progress)
                matrix, details = estimate.precision, {"clime_lambda": estimate.lam}
            # Shuffling leaves the covariance as it was, so only the rotation is refitted.
            root = None if isinstance(matrix, str) else precision_root(matrix)
            return plan(partial(tspca, root=root, nlags=self._k0, delta=self._delta), details)

        return replace(plan(None, {}), prepare=rotated if rotate else None)

    def _plan(
        self, record: Residuals, nlags: int, needs: Needs, rotation: Callable | None, details: dict
    ) -> Plan:
        (n, p), observed, studentize = record.values.shape, observed_cells(record), self._studentize
        x, names = standardized(record), record.names
        if rotation is not None:
            matrix = rotation(x)
            x, names = standardize(x @ matrix), [f"component {j + 1}" for j in range(p)]
            details["transformation"] = matrix / record.values.std(0)[:, None]
            details["precision_root"] = precision_root(matrix @ matrix.T)

        def bootstrap(job: Job, settings: Settings, runner: Runner) -> Outcome:
            tally, seed, outcome = Tally(job, settings, 2000), stream(settings), None
            bandwidth = self._bandwidth or andrews_bandwidth(x, x, nlags, self._kernel)
            multipliers = Multipliers(n - nlags, self._kernel, bandwidth, seed)
            if weighted := settings.calibration == "importance":
                sampler = Importance(
                    x, observed, studentize, self._kernel, bandwidth, multipliers, seed
                )
                outcome = sampler.outcome(
                    job.statistics, settings.signif, settings.n_resamples or 2000, runner
                )
            if outcome is None:
                plain = MultiplierBootstrap(x, x, observed, multipliers, studentize)
                draw = partial(plain.draw, runner, tally.total)
                outcome = tally.filled_by(lambda *span: np.maximum.accumulate(draw(*span), 1))
                pvalue, count = outcome.pvalues[-1], len(outcome.draws)  # type: ignore[arg-type]
                if weighted:
                    outcome.notes.append("Plain draws suit this case better, and were used.")
                    error = float(np.sqrt(max(pvalue * (1 - pvalue), 1 / count) / count))
                    outcome.details |= {"pvalue_se": error, "draws": count}
                elif count * n * p * p * nlags > LENGTHY:
                    outcome.notes.append(QUICKER)
            outcome.details["bandwidth"] = bandwidth
            if record.model_df or p * p * nlags > n:
                outcome.notes.insert(0, CONSERVATIVE)
            return outcome

        def finish(outcome: Outcome) -> None:
            assert outcome.draws is not None
            scores = partial(_scores, x, observed, studentize)
            correlations = partial(_correlations, x, observed)
            add_pairs(outcome, scores, correlations, outcome.draws, range(1, nlags + 1), names, n)
            outcome.arrays["label"] = "correlation"
            outcome.details |= details | ({"bandwidth": self._bandwidth} if self._bandwidth else {})

        return Plan(
            TITLE + " on time-series principal components" * self._rotate,
            Null.NO_CORRELATION,
            partial(max_correlation, nlags=nlags, studentize=studentize, rotation=rotation),
            STUDENTIZED * studentize + ROTATED * self._rotate,
            needs=needs,
            calibrations={"multiplier": bootstrap, "importance": bootstrap},
            finish=finish,
        )
