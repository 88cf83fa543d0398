"""Chang, Yao and Zhou's maximum cross-correlation test, on the series or their components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import log
from typing import Any

import numpy as np

from .._core import Residuals, filled, observed_cells
from .._engine.calibration.importance import Importance
from .._engine.calibration.monte_carlo import ReplicationCollector, stream
from .._engine.calibration.multiplier import MULTIPLIER_REPLICATIONS, MultiplierBootstrap
from .._engine.plan import Evidence, Job, Needs, Null, Plan, Settings, Trait, rules, standardized
from .._engine.plan.outcome import REPLICATION_COUNT, STANDARD_ERROR, Outcome
from .._numerics.kernels import KERNELS, SMALLEST_VARIANCE, Kernel, Multipliers, andrews_bandwidth
from .._numerics.lagged import BLOCK_CELLS, cross, gap_weights, row_blocks
from .._numerics.linalg import Array, Sample, standardize, transform
from .._numerics.tspca import THRESHOLD_FROM, precision_root, tspca
from .._utility.checks import check_between, check_bool, check_choice, check_int
from .._utility.citations import cites
from .._utility.exceptions import DataError, OptionError
from .._utility.parallel import Runner
from .base import WhitenessTest
from .clime import clime
from .pairs import PairLabels, add_pairs

TITLE = "Chang-Yao-Zhou maximum cross-correlation test"
BOOTSTRAP_IS_CONSERVATIVE = (
    "The multiplier bootstrap is conservative (its p-value is too large) for residuals and for "
    'many series. For more power, use calibration="bootstrap", which resamples the data.'
)
# The result suggests importance sampling if the bootstrap took more multiplications than this,
# which is a few seconds' work.
SLOW_MULTIPLICATIONS = 2e11
QUICKER = (
    'calibration="importance" estimates the same p-value much faster, if that p-value is small.'
)
STUDENTIZED = (
    rules.few_observations(lambda e: log(e.p**2 * e.nlags) ** 2 > e.n),
    rules.EXTREME_TAILS,
    rules.PILED_UP,
    *rules.SELF_NORMALIZED,
)
ROTATED = rules.Rule(
    lambda e: e.p >= THRESHOLD_FROM,
    "the components are chosen to maximize the autocorrelation in these same data",
)
# A given precision matrix may be asymmetric by this share of its largest entry, from rounding.
SYMMETRY_TOLERANCE = 1e-6

Rotation = Callable[[Array], Array]
"""Maps the standardized series to the matrix that transforms them into their components."""


def _t_ratios(
    x: Array, observed: Array | None, studentize: bool, lag: int, rows: slice | Array
) -> Array:
    """The t ratios of the series in `rows` with every series at one lag, for standardized x.

    They are sqrt(n) times the correlations. With `studentize`, each is instead divided by the
    sample standard deviation of its own products.
    """
    n = x.shape[-2]
    total = cross(x[..., rows], x, lag)
    if studentize:
        squares = cross(x[..., rows] ** 2, x * x, lag) - total**2 / (n - lag)
        return total * np.sqrt((n - lag) / n) / np.maximum(squares, SMALLEST_VARIANCE) ** 0.5
    if observed is not None:
        total = total * gap_weights(observed, lag, rows)
    return total / n**0.5


def _correlations(x: Array, observed: Array | None, lag: int, rows: slice | Array) -> Array:
    correlations = cross(x[:, rows], x, lag) / len(x)
    if observed is None:
        return correlations
    return correlations * gap_weights(observed, lag, rows) ** 2


def max_correlation(
    sample: Sample, nlags: int, studentize: bool, rotation: Rotation | None
) -> Array:
    x = standardize(sample.values, sample.observed)
    if rotation is not None:
        x = standardize(transform(x, rotation(x)))
    largest = np.zeros((*x.shape[:-2], nlags))
    for k in range(nlags):
        for rows in row_blocks(x.shape[-1]):
            in_block = np.abs(_t_ratios(x, sample.observed, studentize, k + 1, rows)).max((-2, -1))
            largest[..., k] = np.maximum(largest[..., k], in_block)
    return np.maximum.accumulate(largest, -1)


def _standardized_precision(residuals: Residuals, precision: Any) -> Array:
    """The user's precision matrix, checked and put in the units of the standardized series."""
    matrix = np.asarray(precision, dtype=float)
    p = len(residuals.names)
    if matrix.shape == (p, p) and np.isfinite(matrix).all():
        sd = filled(residuals).std(0)
        matrix = matrix * np.outer(sd, sd)
        symmetric = np.allclose(matrix, matrix.T, atol=SYMMETRY_TOLERANCE * np.abs(matrix).max())
        if symmetric and np.linalg.eigvalsh(matrix)[0] > 0:
            return matrix
    raise DataError(f"precision must be a symmetric positive definite {p} by {p} matrix.")


@dataclass(frozen=True)
class _Bootstrap:
    """The Gaussian multiplier bootstrap, by direct simulation or by importance sampling."""

    x: Array
    """The standardized series, or their components."""
    observed: Array | None
    studentize: bool
    kernel: Kernel
    bandwidth: float | None

    def __call__(self, job: Job, settings: Settings, runner: Runner) -> Outcome:
        x = self.x
        n, p = x.shape
        collector = ReplicationCollector(job, settings, MULTIPLIER_REPLICATIONS)
        seed = stream(settings)
        bandwidth = self.bandwidth or andrews_bandwidth(x, x, job.nlags, self.kernel)
        multipliers = Multipliers(n - job.nlags, self.kernel, bandwidth, seed)
        outcome = None
        by_importance = settings.calibration == "importance"
        if by_importance:
            sampler = Importance(x, self.observed, self.studentize, multipliers, seed)
            plain_replications = settings.n_resamples or MULTIPLIER_REPLICATIONS
            outcome = sampler.outcome(job.statistics, settings.signif, plain_replications, runner)
        if outcome is None:
            plain = MultiplierBootstrap(x, x, self.observed, multipliers, self.studentize)
            draw = partial(plain.draw, runner, collector.total)
            outcome = collector.filled_by(lambda *bounds: np.maximum.accumulate(draw(*bounds), 1))
            assert outcome.draws is not None
            count = len(outcome.draws)
            if by_importance:
                pvalue = outcome.pvalues[-1]
                variance = max(pvalue * (1 - pvalue), 1 / count)
                outcome.details[STANDARD_ERROR] = float(np.sqrt(variance / count))
                outcome.details[REPLICATION_COUNT] = count
                outcome.notes.append(
                    "The ordinary multiplier bootstrap was used, because importance sampling "
                    "would be no more efficient here."
                )
            elif count * n * p * p * job.nlags > SLOW_MULTIPLICATIONS:
                outcome.notes.append(QUICKER)
        outcome.details["bandwidth"] = bandwidth
        if rules.CONSERVATIVE_MULTIPLIERS.fires(Evidence(job.record, job.nlags)):
            outcome.notes.insert(0, BOOTSTRAP_IS_CONSERVATIVE)
        return outcome


@cites("Chang, Yao and Zhou (2017)", components="Chang, Guo and Yao (2018)")
class MaxCorrelationTest(WhitenessTest):
    r"""Maximum cross-correlation test of the null hypothesis of no serial correlation.

    It works for any number of series, and suits a few strong correlations.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    kernel : {"quadratic_spectral", "parzen", "bartlett"}
        The kernel that sets the autocorrelation of the bootstrap's random weights (multipliers).
    bandwidth : float, optional
        The kernel's bandwidth, in periods. The default is the AR(1) rule of Andrews (1991), applied
        to the lagged products of the standardized series.
    studentize : bool, default False
        Divide each correlation by the standard deviation of its products.
    pretransform : {"tspca"}, optional
        Test the time-series principal components, the combinations of the series with the
        most serial correlation. This is the paper's T*.
    precision : {"sample", "clime"} or ndarray, optional
        With `pretransform`: how the series are whitened, or the inverse of their known
        covariance. The default is "sample" while p is at most n / 2, and "clime" beyond.
    clime_lambda, folds, cv_rank
        Passed to `clime`, which is given the standardized series.
    k0 : int, default 10
        The number of lags whose autocovariances define the components.
    delta : float, default 1.5
        From six series on, the components ignore autocovariances below
        `delta` :math:`\sqrt{\log p}` times their standard error, for :math:`p` series. 0 turns this
        off.

    Raises
    ------
    OptionError
        If `precision` or `clime_lambda` is given without `pretransform`, or `bandwidth` exceeds
        the number of observations.
    DataError
        If a given `precision` is not a symmetric positive definite p by p matrix.
    SingularCovarianceError
        If the series are collinear and `precision` is "sample".
    ResourceLimitError
        If the work does not fit in the memory budget.

    See Also
    --------
    L2Test : Suits many weak correlations.
    AdaptiveTest : The default test, which looks for both kinds.
    clime : The sparse estimate of the precision matrix.

    Notes
    -----
    .. math:: T = \sqrt{n} \max_{i, j, k \le K} |\hat\rho_{ij}(k)|,

    where :math:`\hat\rho_{ij}(k)` is the correlation of series :math:`i` with lag :math:`k` of
    series :math:`j`, :math:`n` is the number of observations, and :math:`K` is `nlags`. The p-value
    comes from a Gaussian multiplier bootstrap, and the result's `pairs` lists the strongest
    correlations.

    ``calibration="importance"`` estimates the same p-value by importance sampling (Owen, Maximov
    and Chertkov, 2019), which needs far fewer replications. Its target is the standard error of
    `n_resamples` ordinary replications, or a tenth of the p-value if that is less. It adds
    ``pvalue_se`` and ``draws`` to `details`, and `null_distribution` then holds interpolated
    quantiles.

    `details` also holds ``bandwidth``. For T* it holds ``transformation`` (the components are the
    centred data times it), ``precision_root`` (of the standardized series) and ``clime_lambda``.

    Examples
    --------
    Among 30 series, one follows another with a lag of two periods.

    >>> x = np.random.default_rng(0).standard_normal((300, 30))
    >>> x[2:, 4] += 0.5 * x[:-2, 9]
    >>> result = wn.MaxCorrelationTest(pd.DataFrame(x).add_prefix("s"), nlags=3).run(rng=0)
    >>> result.conclusion
    'reject'
    >>> print(result.pairs[["series", "lagged_series", "lag"]].head(1))
      series lagged_series  lag
    0     s4            s9    2
    """

    method = "max_correlation"
    _traits = (Trait.GAPS, Trait.ANY_SHAPE, Trait.PAIRS)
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
            asks_for_clime = isinstance(precision, str) and precision == "clime"
            if precision is not None and not asks_for_clime:
                raise OptionError('clime_lambda applies only with precision="clime".')
            precision = "clime"
        self._precision = precision
        self._clime: dict[str, Any] = {"lam": clime_lambda, "folds": folds, "cv_rank": cv_rank}
        self._k0 = check_int("k0", k0)
        self._delta = 0.0 if delta == 0 else check_between("delta", delta, 0)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        if self._bandwidth is not None and self._bandwidth > n:
            raise OptionError(
                f"bandwidth must be at most the number of observations, {n}; got {self._bandwidth}."
            )
        needs = Needs(
            rows=nlags + 4,
            memory=24.0 * min(p * p, BLOCK_CELLS),
            gaps=True,
            float32=True,
            otherwise='Use precision="clime", or leave out pretransform',
        )
        if not self._rotate:
            return self._plan(record, nlags, needs)

        precision = self._precision
        if precision is None:
            precision = "sample" if 2 * p <= n else "clime"
        elif not isinstance(precision, str):
            precision = _standardized_precision(record, precision)
        needs = Needs(
            rows=max(needs.rows, self._k0 + 2),
            memory=80.0 * p * p,
            inverse=isinstance(precision, str) and precision == "sample",
            otherwise=needs.otherwise,
        )
        # Estimating the components is slow, so it is deferred until run().
        prepare = partial(self._plan_of_components, record, nlags, needs, precision)
        return replace(self._plan(record, nlags, needs), prepare=prepare)

    def _plan_of_components(
        self, residuals: Residuals, nlags: int, needs: Needs, precision: str | Array, runner: Runner
    ) -> Plan:
        details = {}
        # Resampling leaves the covariance matrix unchanged, so each replication re-estimates only
        # the rotation.
        root = None
        if not isinstance(precision, str):
            root = precision_root(precision)
        elif precision == "clime":
            x = standardized(residuals)
            estimate = clime(x, **self._clime, n_jobs=runner.n_jobs, progress=runner.progress)
            root = precision_root(estimate.precision)
            details["clime_lambda"] = estimate.lam
        rotation = partial(tspca, root=root, nlags=self._k0, delta=self._delta)
        return self._plan(residuals, nlags, needs, rotation, **details)

    def _plan(
        self,
        residuals: Residuals,
        nlags: int,
        needs: Needs,
        rotation: Rotation | None = None,
        **details: Any,
    ) -> Plan:
        """The plan for the series, or for their components. `details` go into the result."""
        n, p = residuals.values.shape
        x = standardized(residuals)
        observed = observed_cells(residuals)
        names = residuals.names
        if rotation is not None:
            matrix = rotation(x)
            x = standardize(x @ matrix)
            names = [f"component {j + 1}" for j in range(p)]
            details["transformation"] = matrix / residuals.values.std(0)[:, None]
            details["precision_root"] = precision_root(matrix @ matrix.T)
        if self._bandwidth is not None:
            details["bandwidth"] = self._bandwidth

        def finish(outcome: Outcome) -> None:
            assert outcome.draws is not None
            t_ratios = partial(_t_ratios, x, observed, self._studentize)
            correlations = partial(_correlations, x, observed)
            labels = PairLabels(range(1, nlags + 1), names, n)
            add_pairs(outcome, t_ratios, correlations, outcome.draws, labels)
            outcome.details |= details

        title = TITLE
        own_rules: tuple[rules.Rule, ...] = (rules.CONSERVATIVE_MULTIPLIERS,)
        if self._studentize:
            own_rules += STUDENTIZED
        if self._rotate:
            title += " on time-series principal components"
            own_rules += (ROTATED,)
        bootstrap = _Bootstrap(x, observed, self._studentize, self._kernel, self._bandwidth)
        return Plan(
            title,
            Null.NO_CORRELATION,
            partial(max_correlation, nlags=nlags, studentize=self._studentize, rotation=rotation),
            own_rules,
            needs=needs,
            calibrations={"multiplier": bootstrap, "importance": bootstrap},
            finish=finish,
        )
