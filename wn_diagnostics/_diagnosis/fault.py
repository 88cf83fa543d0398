"""Defines `Fault`, a kind of misspecification, and `Candidate`, a change that could correct it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from math import log
from typing import NamedTuple

from .._core.changes import Change
from .._methods.base import WhitenessTest
from .._numerics.linalg import Array
from .._utility.checks import check_choice
from .context import Context
from .outcomes import AsymptoticCheck
from .report import TITLES
from .view import View

# A change has decisive evidence if its increase in the log likelihood, less its penalty, exceeds
# this value. An irrelevant term does so about once in 100,000 samples of 200 observations.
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
    """The test rejects the model only if its p-value is this many times smaller than usual."""
    find_series: Callable[[], str] | None = None
    """For a test that pools all series, a function that names the one with most evidence."""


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
    """The number of alternatives, such as break dates, from which this change was selected."""
    extra_penalty: float = 0.0
    """A further penalty, such as the spurious increase from a trend in a persistent series."""
    min_increase: float | None = None
    """The increase that the trial fit must exceed. By default an information criterion sets it."""
    controls_for_lags: bool = False
    """Whether `increase` already controls for the model's lags.

    If so, `increase_controlling_for_lags` uses it as it is, and does not need `columns`.
    """
    is_evident: bool = False
    """Whether to report the problem even if the trial fit does not improve the model.

    It is read only for a fault that sets `Fault.precedes_tests`.
    """
    otherwise: str | None = None
    """The advice if the change cannot be applied to the model. By default it is `Change.words`."""
    more: str = ""
    """Further sentences, which appear only in `Section.verdict`."""
    lag: int | None = None
    row: str | None = None
    columns: Array | None = None
    """The regressors that the change adds, filtered and weighted as the residuals are."""
    explained: Array | None = None
    """The part of the residuals that the change would explain."""
    variances: Array | None = None
    """The error variance of each observation after the change, up to a common factor."""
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
    """The fault's name inside a sentence, such as "a structural break"."""
    part: Part
    checks: Callable[[Context], Iterable[RegisteredCheck | AsymptoticCheck | NotApplicable]]
    candidates: Callable[[View], Iterable[Candidate]]
    impact: Callable[[View], str]
    """A function that says in words how the fault affects the estimates and the forecasts."""
    needs_own_test: bool = False
    """Whether the fault may propose changes only if one of its own tests rejects.

    Candidates are ranked by a normal likelihood, which heavy tails or skewness alone can raise.
    """
    adds_lags: bool = False
    """Whether the fault's candidates add lags, which can stand in for an omitted regressor."""
    comes_first: bool = False
    """Whether the fault is corrected before others, because it makes their evidence spurious.

    A unit root is an example: almost any added term seems to improve the fit to a random walk.
    """
    min_df_resid: int = 0
    """The fault is tested only if there are at least this many residual degrees of freedom."""
    precedes_tests: bool = False
    """Whether the fault invalidates every test, as a fit that did not converge does.

    Its change is then tried first, whatever the tests find.
    """
    note: Callable[[Context], str] | None = None
    """A function that returns a note for the report, or "". It runs even if no test rejects."""
    remark: Callable[[View], tuple[str, str]] | None = None
    """A function that returns the finding and the advice if a rejection needs no change."""

    def __post_init__(self) -> None:
        check_choice("section", self.section, TITLES)
