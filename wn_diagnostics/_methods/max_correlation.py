"""The maximum cross-correlation test, with and without time-series PCA."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._calibration.multiplier import MultiplierBootstrap
from .._calibration.outcome import Outcome
from .._checks import check_between, check_bool, check_choice, check_int
from .._exceptions import DataError, OptionError
from .._numerics.kernels import KERNELS, Multipliers, andrews_bandwidth
from .._numerics.lagged import BLOCK_CELLS, cross, gap_weights, row_blocks
from .._numerics.linalg import Array, Sample, standardize, transform
from .._numerics.tspca import precision_root, tspca
from .._parallel import Runner
from .._precision import clime
from .base import Statistic, WhitenessTest
from .pairs import add_pairs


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

    calibrated by a Gaussian multiplier bootstrap. The result has `pairs`. Its `details`
    hold ``bandwidth`` and, for T*, ``transformation`` (the components are the centred data
    times it), ``precision_root`` (of the standardized series) and ``clime_lambda``.

    References
    ----------
    Chang, Yao and Zhou (2017), Biometrika 104, 111-127.

    Examples
    --------
    >>> round(wn.MaxCorrelationTest(var_fit, nlags=5).run(rng=0).statistic, 4)
    2.5842
    """

    method = "max_correlation"
    _title = "Maximum cross-correlation test"
    _published = "multiplier"
    _needs_inverse = False
    _alternative = 'Use precision="clime", or leave out pretransform'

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
        self._studentize = self._self_normalized = check_bool("studentize", studentize)
        self._rotate = pretransform is not None
        if self._rotate:
            check_choice("pretransform", pretransform, ("tspca",))
            self._title += " on time-series principal components"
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
        self._allows_gaps = self._single_precision = not self._rotate
        self._root: Array | None = None
        self._found: dict[str, Any] = {}
        super().__init__(data, nlags, **common)

    def _check(self) -> None:
        if self._rotate and self._precision is None:
            self._precision = "sample" if 2 * self._p <= self._n else "clime"
        if isinstance(self._precision, str):
            self._needs_inverse = self._precision == "sample"
        elif self._precision is not None:
            self._root = precision_root(self._standardized_precision())
        super()._check()
        if self._bandwidth is not None and self._bandwidth > self._n:
            raise OptionError(
                f"bandwidth must be at most the {self._n} rows; got {self._bandwidth}."
            )

    def _standardized_precision(self) -> Array:
        matrix, p = np.asarray(self._precision, dtype=float), self._p
        if matrix.shape == (p, p) and np.isfinite(matrix).all():
            sd = self._values.std(0)
            matrix = matrix * np.outer(sd, sd)
            symmetric = np.allclose(matrix, matrix.T, atol=1e-6 * np.abs(matrix).max())
            if symmetric and np.linalg.eigvalsh(matrix)[0] > 0:
                return matrix
        raise DataError(f"precision must be a symmetric positive definite {p} by {p} matrix.")

    def _rows_needed(self, nlags: int) -> int:
        return max(super()._rows_needed(nlags), nlags + 4, (self._k0 + 2) * self._rotate)

    def _workspace(self) -> float:
        return 80.0 * self._p**2 if self._rotate else 24.0 * min(self._p**2, BLOCK_CELLS)

    def _rotation(self) -> Callable[[Array], Array] | None:
        if not self._rotate:
            return None
        # Shuffling leaves the covariance as it was, so only the rotation is refitted.
        return partial(tspca, root=self._root, nlags=self._k0, delta=self._delta)

    def _statistic(self) -> Statistic:
        return partial(
            max_correlation,
            nlags=self._nlags,
            studentize=self._studentize,
            rotation=self._rotation(),
        )

    def _simulate(
        self, calibration: str, signif: float, n_draws: int, seed: int, runner: Runner, early: bool
    ) -> tuple[str, Outcome]:
        if self._root is None and self._precision == "clime":
            x = self._evidence.standardized
            estimate = clime(x, **self._clime, n_jobs=runner.n_jobs, progress=runner.progress)
            self._root = precision_root(estimate.precision)
            self._found["clime_lambda"] = estimate.lam
        return super()._simulate(calibration, signif, n_draws, seed, runner, early)

    @cached_property
    def _series(self) -> Array:
        """The standardized series whose correlations are tested."""
        x, rotation = self._evidence.standardized, self._rotation()
        if rotation is None:
            return x
        matrix = rotation(x)
        self._found["transformation"] = matrix / self._values.std(0)[:, None]
        self._found["precision_root"] = precision_root(matrix @ matrix.T)
        return standardize(x @ matrix)

    def _drawer(self, calibration: str, seed: int) -> tuple[str, Any, list[str]]:
        if calibration != "multiplier":
            return super()._drawer(calibration, seed)
        if self._bandwidth is None:
            self._bandwidth = andrews_bandwidth(self._series, self._nlags, self._kernel)
        multipliers = Multipliers(self._n - self._nlags, self._kernel, self._bandwidth, seed)
        notes = []
        if self._record.model_df or self._p**2 * self._nlags > self._n:
            notes.append(
                "The multiplier bootstrap is conservative on residuals and with many series; "
                'calibration="resample" has more power.'
            )
        bootstrap = MultiplierBootstrap(self._series, self._observed, multipliers, self._studentize)
        return calibration, bootstrap, notes

    def _from_draws(
        self, statistics: Array, draws: Array, calibration: str, signif: float
    ) -> Outcome:
        outcome = super()._from_draws(statistics, draws, calibration, signif)
        x, names = self._series, self._record.names
        if self._rotate:
            names = [f"component {j + 1}" for j in range(self._p)]
        scores = partial(_scores, x, self._observed, self._studentize)
        add_pairs(outcome, scores, draws[:, -1], x, self._observed, self._lags.tolist(), names)
        outcome.arrays["label"] = "studentized correlation" if self._studentize else "correlation"
        outcome.details.update(self._found)
        if self._bandwidth is not None:
            outcome.details["bandwidth"] = self._bandwidth
        return outcome

    def _trust_key(self) -> str:
        variant = "_studentized" if self._studentize else "_tspca" * self._rotate
        return self.method + variant
