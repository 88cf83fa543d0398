"""Defines `Fault`, a kind of misspecification, and `Candidate`, a change that could correct it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from math import log
from typing import NamedTuple

from .._methods.base import WhitenessTest
from .._numerics.linalg import Array
from .._record.changes import Change
from .._utility.checks import check_choice
from .context import Context
from .outcomes import AsymptoticCheck
from .report import TITLES
from .view import View

# An added term reaches this penalized increase in the log likelihood by chance about once in
# 10,000 samples.
DECISIVE = 7.0


class Part(Enum):
    """The part of the model that is misspecified."""

    MEAN = "mean"
    """The tests of the mean are valid under heteroskedasticity."""
    VARIANCE = "variance"
    """The tests of the variance also reject if the mean is wrong, so the mean is corrected first.
    """
    BOTH = "both"


class NotApplicable(Exception):
    """A fault cannot be tested. The message says why. Checks may raise it, or yield it."""

    def __init__(self, reason: str, section: str | None = None) -> None:
        super().__init__(reason)
        self.section = section


class RegisteredCheck(NamedTuple):
    """A check that runs one of the package's registered tests, which can be bootstrapped."""

    test: WhitenessTest
    resample: bool = False
    """Whether to bootstrap even if the asymptotic p-value would raise no warning."""
    section: str | None = None
    pvalue_factor: float = 1.0
    """The factor by which its p-value must be smaller than usual to reject the model."""
    find_series: Callable[[], str] | None = None
    """For a test that pools the series: returns the series with the strongest evidence."""


class PlotAxis(NamedTuple):
    """The variable against which the report's plot shows the residuals."""

    label: str
    values: Array


class ScorePath(NamedTuple):
    """The standardized cumulative sum of a parameter's scores, which peaks near a break."""

    parameter: str
    path: Array


class PlotHints(NamedTuple):
    """What the report's plot shows of a candidate."""

    against: PlotAxis | None = None
    steps: tuple[int, ...] = ()
    """The position of the last observation before each break."""
    points: tuple[int, ...] = ()
    """The positions of the outliers."""
    drift: ScorePath | None = None


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A change that could correct a fault, with all that the selection and the report need."""

    kind: str
    series: str | None
    evidence: str
    """What the residuals show, as a sentence without its full stop."""
    change: Change | None
    increase: float
    """The increase in the log likelihood, as estimated from the residuals."""
    coefficients: float = 1
    """The number of coefficients that the change adds. It is negative if it removes some."""
    alternatives: float = 1
    """The number of alternatives, such as break dates, of which it was the best."""
    extra_penalty: float = 0.0
    """A further penalty, such as the spurious increase from a trend in a persistent series."""
    min_increase: float | None = None
    """The increase that the trial fit must exceed. By default an information criterion sets it."""
    is_cause: bool = False
    """Whether its increase already controls for the lags, so that it needs no `columns`."""
    is_evident: bool = False
    """For a fault with `precedes_tests`: whether to report it even if the change does not help."""
    otherwise: str | None = None
    """The advice if the change cannot be applied to the model. By default it is `Change.words`."""
    more: str = ""
    """Further sentences, which appear only in `Section.verdict`."""
    lag: int | None = None
    row: str | None = None
    columns: Array | None = None
    """The regressors that it adds, filtered and weighted as the residuals are."""
    explained: Array | None = None
    """The part of the residuals that it accounts for."""
    variances: Array | None = None
    """The variance that it gives to each observation, up to a common factor."""
    jacobian: Array | None = None
    """For a transformation of the series, the log Jacobian of each observation."""
    shown: PlotHints = PlotHints()

    def penalty(self, nobs: int) -> float:
        """Return the BIC's penalty for the coefficients, plus the penalty for the search."""
        return self.coefficients * log(nobs) / 2 + log(self.alternatives) + self.extra_penalty

    def net_increase(self, nobs: int) -> float:
        return self.increase - self.penalty(nobs)


@dataclass(frozen=True)
class Fault:
    """A kind of misspecification. Each has a module in `faults`, which lists them all."""

    kind: str
    section: str
    lead: str
    """The report's finding, as a sentence without its full stop."""
    noun: str
    """Its name inside a sentence, such as "a structural break"."""
    part: Part
    checks: Callable[[Context], Iterable[RegisteredCheck | AsymptoticCheck | NotApplicable]]
    candidates: Callable[[View], Iterable[Candidate]]
    impact: Callable[[View], str]
    """Returns what it does to this model's coefficients, standard errors and forecasts."""
    needs_own_test: bool = False
    """Whether it may propose changes only if one of its own tests rejects.

    Heavy tails or skewness alone would otherwise let its candidates raise a normal likelihood.
    """
    adds_lags: bool = False
    """Whether its candidates are lags, which can imitate an omitted regressor."""
    comes_first: bool = False
    """Whether it makes the other faults' increases in the likelihood spurious, as a unit root does.
    """
    min_df_resid: int = 0
    """The residual degrees of freedom below which it is not tested."""
    precedes_tests: bool = False
    """Whether it would invalidate every test, so that its change is tried whatever they find."""
    note: Callable[[Context], str] | None = None
    """Returns a note for every report, whether or not a test rejects, or an empty string."""
    remark: Callable[[View], tuple[str, str]] | None = None
    """Returns the finding and the advice for a test that rejects but calls for no change."""

    def __post_init__(self) -> None:
        check_choice("section", self.section, TITLES)
