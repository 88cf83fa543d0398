"""What a fault is: tests that can raise an alarm, and candidate changes that could mend it."""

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
from .report import TITLES
from .signals import Score
from .view import View

# An added term reaches this penalized increase in the log likelihood by chance about once in
# 10,000 samples.
DECISIVE = 7.0


class Part(Enum):
    """Which part of the model a fault is in."""

    MEAN = "mean"
    """Its tests hold whatever the variance does."""
    VARIANCE = "variance"
    """Its tests also react to a wrong mean, so it waits for the mean to be right."""
    BOTH = "both"


class NotApplicable(Exception):
    """A fault cannot be tested. The message says why. Checks may raise it, or yield it."""

    def __init__(self, reason: str, section: str | None = None) -> None:
        super().__init__(reason)
        self.section = section


class Planned(NamedTuple):
    """A check by one of the package's tests."""

    test: WhitenessTest
    resample: bool = False
    """Whether to resample even where the published calibration would not warn."""
    section: str | None = None
    caution: float = 1.0
    """How many times smaller than usual its p-value must be to raise an alarm."""
    suspect: Callable[[], str] | None = None
    """For a test that pools the series: finds the one in which the fault shows most."""


class Against(NamedTuple):
    """What the plot shows the residuals against."""

    label: str
    values: Array


class Drift(NamedTuple):
    """The standardized running sum of a parameter's scores, which turns where it changes."""

    parameter: str
    path: Array


class Shown(NamedTuple):
    """What the report's plot shows of a candidate."""

    against: Against | None = None
    steps: tuple[int, ...] = ()
    """The last rows before its breaks."""
    points: tuple[int, ...] = ()
    """The rows of its outliers."""
    drift: Drift | None = None


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One change that could mend a fault, with all that the selection and the report need."""

    kind: str
    series: str | None
    evidence: str
    change: Change | None
    gain: float
    """In the log likelihood, on the same rows."""
    coefficients: float = 1
    """That the change adds."""
    searched: float = 1
    """The number of alternatives among which it was the best."""
    handicap: float = 0.0
    """The gain that it would have by chance, beyond those."""
    least_gain: float | None = None
    """What the real fit must gain. By default what its coefficients cost."""
    is_cause: bool = False
    """Whether its gain is beside the lags already, so that it needs no `columns`."""
    is_evident: bool = False
    """For a fault that precedes the tests: whether it is named even if the change does not help."""
    otherwise: str | None = None
    """The remedy for a model that cannot take the change; by default the change's own words."""
    more: str = ""
    """Sentences for its section alone."""
    lag: int | None = None
    row: str | None = None
    columns: Array | None = None
    """The regressors that it adds, as the residuals see them."""
    explained: Array | None = None
    """The part of the residuals that it accounts for."""
    variances: Array | None = None
    """Each row's variance, in any units."""
    jacobian: Array | None = None
    """What a change of scale adds to each row's log likelihood."""
    shown: Shown = Shown()

    def penalty(self, nobs: int) -> float:
        """Return the BIC's penalty for the coefficients, plus the penalty for the search."""
        return self.coefficients * log(nobs) / 2 + log(self.searched) + self.handicap

    def score(self, rows: int) -> float:
        return self.gain - self.penalty(rows)


@dataclass(frozen=True)
class Fault:
    """A kind of fault. Each has a file in `faults`, and a line in its list."""

    kind: str
    section: str
    lead: str
    """The verdict's first words."""
    noun: str
    """Its name in a sentence."""
    part: Part
    checks: Callable[[Context], Iterable[Planned | Score | NotApplicable]]
    candidates: Callable[[View], Iterable[Candidate]]
    needs_own_test: bool = False
    """Whether it competes only if one of its own tests rejects.

    Heavy tails or skewness alone would give its candidates a gain in a normal likelihood.
    """
    mimics: bool = False
    """Whether its candidates are lags, which can imitate a missing term."""
    comes_first: bool = False
    """Whether its alarm spoils the other faults' gains, as a unit root does."""
    fewest_rows: int = 0
    """Beyond the model's coefficients. In a shorter sample it is not looked for."""
    precedes_tests: bool = False
    """Whether it would invalidate every test, so that its change is tried whatever they find."""
    note: Callable[[Context], str] | None = None
    """Returns what every report should say on this subject, or an empty string."""
    remark: Callable[[View], str] | None = None
    """Returns the words for a test of it that fails and calls for no change."""

    def __post_init__(self) -> None:
        check_choice("section", self.section, TITLES)
