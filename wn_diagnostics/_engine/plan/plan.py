"""A test with its options, and the job of running it on one record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._numerics.linalg import Array, Sample, column_basis
from ..._numerics.reference import ChiSquare, Reference
from ..._record import (
    Residuals,
    filled,
    gradient_of,
    observed_cells,
    part_of,
    regressors_of,
    remembered,
)
from ..._utility.exceptions import SingularCovarianceError
from ..._utility.parallel import Runner
from .outcome import Outcome
from .rules import Rule

AUTO = "auto"


class Null(Enum):
    """The null hypothesis. It decides how the residuals may be resampled."""

    NO_CORRELATION = "No serial correlation"
    INDEPENDENCE = "Independence (no serial correlation and no ARCH)"
    NO_ARCH = "No ARCH (no conditional heteroskedasticity)"
    NO_SIGN_BIAS = "No sign or size bias in the variance"
    MARTINGALE = "Martingale differences (the past does not predict the mean)"
    ZERO_MEAN = "The mean is zero"
    CONSTANT_MEAN = "The mean is the same throughout the sample"
    CONSTANT_PARAMETERS = "The parameters are the same throughout the sample"
    CONSTANT_CORRELATION = "Constant conditional correlation"
    NORMALITY = "The errors are normal"
    DISTRIBUTION = "The errors have the fitted distribution"
    COVERAGE = "The value at risk is exceeded independently, at its stated rate"
    NO_FIRST_ORDER_CORRELATION = "No serial correlation at lag 1"
    LINEARITY = "The mean is linear in the regressors"
    HOMOSKEDASTICITY = "The errors have a constant variance (homoskedasticity)"
    CONSTANT_COEFFICIENTS = "The coefficients are the same throughout the sample"
    CONSTANT_VARIANCE = "The variance is the same throughout the sample"
    NO_SPILLOVER = "No volatility spillover between the series"
    NO_CORRELATION_BREAK = "The correlations are the same throughout the sample"
    SHORTFALL = "The expected shortfall is correct"

    @property
    def of_mean(self) -> bool:
        """Whether it leaves the variance free, so that signs may be flipped."""
        return self in (
            Null.NO_CORRELATION,
            Null.NO_FIRST_ORDER_CORRELATION,
            Null.MARTINGALE,
            Null.ZERO_MEAN,
            Null.CONSTANT_MEAN,
            Null.LINEARITY,
            Null.CONSTANT_COEFFICIENTS,
        )

    @property
    def schemes(self) -> tuple[str, ...]:
        """The ways of drawing that imitate it."""
        if self in (Null.NORMALITY, Null.DISTRIBUTION, Null.COVERAGE, Null.SHORTFALL):
            return ("parametric",)
        if self is Null.ZERO_MEAN:
            return ("wild",)
        return ("permutation", "wild") if self.of_mean else ("permutation",)


class Trait(Enum):
    """What a test can do with its default options, so that a message can point to it."""

    GAPS = "gaps"
    ANY_SHAPE = "any shape"
    OVERLAP = "overlap"
    # These are the keys of `Outcome.arrays` from which a plot is drawn.
    PAIRS = "strongest"
    NORMS = "norms"
    PATH = "path"
    QQ = "qq"
    RISK = "risk"


class Needs(NamedTuple):
    """What a statistic needs and allows. The engine checks it before anything is computed."""

    rows: int = 0
    """The fewest rows, if more than ``nlags + 2``."""
    memory: float = 0
    """Bytes for one sample, beyond copies of it."""
    inverse: bool = False
    """Whether the covariance matrix is inverted."""
    regressors: bool = False
    """Whether the `Sample` must have its basis or derivatives."""
    variance_gradient: bool = False
    scores: bool = False
    normal_scores: bool = False
    gaps: bool = False
    """Whether ``missing="pairwise"`` is supported."""
    float32: bool = False
    """Whether single precision is enough for the draws."""
    otherwise: str = "Use fewer lags, or a method for any shape"
    """What to do when rows or memory are short."""
    any_order: bool = False
    """Whether it reads only normal scores, and ignores their order. Its draws are then quicker."""


class Lags(NamedTuple):
    """By default `usual` lags, or `beyond` more than the model's order; `step` rows apart.

    A test without lags has ``usual=0``, and its statistic has shape (..., 1).
    """

    usual: int = 10
    beyond: int = 4
    step: int = 1
    cumulative: bool = True
    """False if the statistic at lag k tests that lag alone."""
    tested: tuple[int, ...] = ()
    """For a test that picks its own lags. Its default, `usual`, then stands as it is."""


class Settings(NamedTuple):
    """The arguments of `WhitenessTest.run`, and what its warnings call the p-value."""

    signif: float = 0.05
    calibration: str | None = None
    n_resamples: int | None = None
    rng: Any = None
    n_jobs: int | None = None
    progress: bool = True
    early_stop: bool = False
    subject: str = "This p-value"
    sequential: bool = False
    """Whether the default draws stop once more of them could not change the answer."""
    brief: bool = False
    """Whether costly ones then end where a statistic that none has reached is rejected."""


class Calibration(Protocol):
    """Puts a job's statistic beside its null distribution."""

    def __call__(self, job: "Job", settings: Settings, runner: Runner) -> Outcome: ...


@dataclass(frozen=True)
class Plan:
    """What `WhitenessTest.plan` returns: all that the engine needs to run a test.

    Parameters
    ----------
    title : str
    null : Null
    statistic : callable
        From a `Sample` with values (..., n, p) to the statistic over lags 1 to k, for each k:
        shape (..., nlags), or (..., nlags, p) to test each series. Large values reject.
    rules : tuple of Rule
        When to warn.
    df, reference : callable, optional
        From the array 1, ..., k to the degrees of freedom, or to a `Reference` other than
        the chi-square. With neither, the test is resampled.
    needs : Needs
    lags : Lags
    calibrations : mapping, optional
        The test's own, by name. The first is the default.
    prepare : callable, optional
        From a `Runner` to the final plan, for a costly step that should wait for ``run()``.
    finish : callable, optional
        Adds the test's own details, tables and notes to the `Outcome`.
    if_undefined : str
        Added to the error for a statistic that is not finite.
    self_normalized : bool
        Whether a changing variance leaves the statistic's limit as it is, so that permutation
        needs no warning.
    """

    title: str
    null: Null
    statistic: Callable[[Sample], Array]
    rules: tuple[Rule, ...]
    df: Callable[[Array], Array] | None = None
    reference: Callable[[Array], Reference] | None = None
    needs: Needs = Needs()
    lags: Lags = Lags()
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)
    prepare: Callable[[Runner], "Plan"] | None = None
    finish: Callable[[Outcome], None] | None = None
    if_undefined: str = ""
    self_normalized: bool = False


Planner = Callable[[Residuals, int], Plan]


@remembered
def with_regressors(record: Residuals) -> Sample:
    """The sample with regressors of either shape; without any, the regressor is a constant."""
    values = filled(record)
    observed = observed_cells(record)
    regressors = regressors_of(record)
    if regressors is not None and regressors.ndim == 3:
        return Sample(values, observed, derivatives=regressors)
    constant = np.ones((len(values), 1))
    return Sample(values, observed, column_basis(constant if regressors is None else regressors))


@dataclass(frozen=True)
class Job:
    """A plan, bound to its record and lags."""

    method: str
    plan: Plan
    record: Residuals
    nlags: int
    planner: Planner | None = None
    """Makes the same test's plan for another record."""
    combines_retest: bool = False
    """Whether it always retests without a cluster of outliers, and rejects if either test does."""

    @property
    def lags(self) -> Array:
        return np.array(self.plan.lags.tested or range(1, self.nlags + 1) or [0])

    @cached_property
    def reference(self) -> Reference | None:
        if self.plan.reference is not None:
            return self.plan.reference(self.lags)
        return None if self.plan.df is None else ChiSquare(self.plan.df(self.lags))

    @property
    def sample(self) -> Sample:
        record = self.record
        needs = self.plan.needs
        if needs.regressors:
            return with_regressors(record)
        gradient = gradient_of(record) if needs.variance_gradient else None
        return Sample(
            filled(record),
            observed_cells(record),
            variance_gradient=gradient,
            scores=part_of(record, "scores") if needs.scores else None,
            normal_scores=part_of(record, "normal_scores") if needs.normal_scores else None,
        )

    @cached_property
    def statistics(self) -> Array:
        try:
            with np.errstate(all="ignore"):
                statistics = np.asarray(self.plan.statistic(self.sample), dtype=float)
        except np.linalg.LinAlgError as error:
            raise self.undefined() from error
        if not np.isfinite(statistics[-1]).all():
            raise self.undefined()
        return statistics

    def undefined(self) -> SingularCovarianceError:
        return SingularCovarianceError(
            f"The statistic of {self.method!r} is undefined for these data: something that it "
            "builds from them (lags, squares or norms) is constant or collinear. Look for "
            "deterministic or two-valued series, or use fewer lags or another method."
            + self.plan.if_undefined
        )
