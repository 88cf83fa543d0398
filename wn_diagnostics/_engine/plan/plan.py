"""Defines `Plan`, which describes a test, and `Job`, which applies a plan to residuals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._core import Residuals, cached, filled, gradient_of, observed_cells, part_of, regressors_of
from ..._numerics.linalg import Array, Sample, column_basis
from ..._numerics.reference import ChiSquare, Reference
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
        """Whether it restricts only the conditional mean, so that the wild bootstrap is valid."""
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
        """The bootstrap schemes that impose it."""
        if self in (Null.NORMALITY, Null.DISTRIBUTION, Null.COVERAGE, Null.SHORTFALL):
            return ("parametric",)
        if self is Null.ZERO_MEAN:
            return ("wild",)
        return ("permutation", "wild") if self.of_mean else ("permutation",)


class Trait(Enum):
    """A capability of a test with its default options. Messages use it to suggest other tests."""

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
    """The minimum number of observations, if it exceeds ``nlags + 2``."""
    memory: float = 0
    """The bytes of working memory for one sample, not counting copies of the sample."""
    inverse: bool = False
    """Whether the covariance matrix is inverted."""
    regressors: bool = False
    """Whether the statistic uses the regressors (`Sample.basis` or `Sample.derivatives`)."""
    variance_gradient: bool = False
    """Whether it uses `Sample.variance_gradient`, which a volatility model provides."""
    scores: bool = False
    """Whether it uses `Sample.scores`, the gradient of each observation's log likelihood."""
    normal_scores: bool = False
    """Whether it uses `Sample.normal_scores`, the residuals transformed to standard normal."""
    gaps: bool = False
    """Whether ``missing="pairwise"`` is supported."""
    float32: bool = False
    """Whether single precision is enough for the bootstrap."""
    otherwise: str = "Use fewer lags, or a method for any number of series"
    """The advice in an error about too few observations or too little memory."""
    any_order: bool = False
    """Whether it uses only the normal scores, in any order, which allows a faster bootstrap."""


class Lags(NamedTuple):
    """How a `Plan` chooses its lags when the user gives no `nlags`, and what they mean.

    Attributes
    ----------
    usual : int, default 10
        The default number of lags. It is lowered to at most one lag for five observations. A test
        without lags has ``usual=0``, and its statistic has shape (..., 1).
    beyond : int, default 4
        For a test of no serial correlation, the default is raised to this many lags more than the
        order of the model. 0 turns that off.
    step : int, default 1
        The distance between the lags. With 12, the test covers lags 12, 24, ..., 12 `nlags`.
    cumulative : bool, default True
        Whether the statistic at lag k tests lags 1 to k. If false, it tests lag k alone.
    tested : tuple of int, optional
        The exact lags, for a test that chooses them itself. `usual` is then not adjusted.

    Examples
    --------
    Four lags by default, whatever the order of the model:

    >>> wn.extend.Lags(usual=4, beyond=0).cumulative
    True
    """

    usual: int = 10
    beyond: int = 4
    step: int = 1
    cumulative: bool = True
    tested: tuple[int, ...] = ()


class Settings(NamedTuple):
    """The arguments of `WhitenessTest.run`, and three settings that only `diagnose` changes."""

    signif: float = 0.05
    calibration: str | None = None
    n_resamples: int | None = None
    rng: Any = None
    n_jobs: int | None = None
    progress: bool = True
    early_stop: bool = False
    subject: str = "This p-value"
    """The subject of the sentence in a warning."""
    sequential: bool = False
    """If true and `n_resamples` is not given, the bootstrap stops once the decision is settled."""
    brief: bool = False
    """If true, a slow sequential bootstrap makes only the replications that a rejection needs."""


class Calibration(Protocol):
    """A function that computes the p-value and the critical value of a job's statistic."""

    def __call__(self, job: "Job", settings: Settings, runner: Runner) -> Outcome: ...


@dataclass(frozen=True)
class Plan:
    """What `WhitenessTest.plan` returns: all that the engine needs to run a test.

    Parameters
    ----------
    title : str
        The heading of the summary.
    null : Null
        The null hypothesis.
    statistic : callable
        Takes a `Sample` whose values have shape (..., n, p), for n observations of p series.
        Returns the statistic over lags 1 to k, for each k, with shape (..., nlags), or
        (..., nlags, p) to test each series. Large values reject.
    rules : tuple of Rule
        The conditions under which the p-value is unreliable, and a warning is raised.
    df, reference : callable, optional
        Takes the array of lags 1, ..., k. `df` returns the chi-square degrees of freedom, and
        `reference` another null distribution. With neither, the test is bootstrapped.
    needs : Needs
        What the statistic requires of the data.
    lags : Lags
        How the default lags are chosen.
    calibrations : mapping, optional
        The test's own ways of computing a p-value, by name. The first is the default.
    prepare : callable, optional
        Takes a `Runner` and returns the final plan. It defers a slow step until ``run()``.
    finish : callable, optional
        Adds the test's own details, tables and notes to the `Outcome`.
    if_undefined : str
        Added to the error for a statistic that is not finite.
    self_normalized : bool
        Whether the statistic's limiting distribution is robust to heteroskedasticity, so that
        permutation needs no warning.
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


@cached
def with_regressors(residuals: Residuals) -> Sample:
    """Return the sample with its regressors or derivatives, or with a constant if it has none."""
    values = filled(residuals)
    observed = observed_cells(residuals)
    regressors = regressors_of(residuals)
    if regressors is not None and regressors.ndim == 3:
        return Sample(values, observed, derivatives=regressors)
    constant = np.ones((len(values), 1))
    return Sample(values, observed, column_basis(constant if regressors is None else regressors))


@dataclass(frozen=True)
class Job:
    """A plan together with the residuals and the number of lags to which it is applied."""

    method: str
    plan: Plan
    record: Residuals
    nlags: int
    planner: Planner | None = None
    """Builds the same test's plan for other residuals."""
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
        residuals = self.record
        needs = self.plan.needs
        if needs.regressors:
            return with_regressors(residuals)
        gradient = gradient_of(residuals) if needs.variance_gradient else None
        return Sample(
            filled(residuals),
            observed_cells(residuals),
            variance_gradient=gradient,
            scores=part_of(residuals, "scores") if needs.scores else None,
            normal_scores=part_of(residuals, "normal_scores") if needs.normal_scores else None,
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
            f"The statistic of {self.method!r} is undefined for these data: the lags, "
            "squares or norms that it uses are constant or collinear. Look for "
            "deterministic or two-valued series, or use fewer lags or another method."
            + self.plan.if_undefined
        )
