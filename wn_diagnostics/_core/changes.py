"""The changes that advice can ask of a model.

A change is plain data. It says what to do and holds neither a model nor its series. Each model's
`Specification` turns it into that package's own arguments. A ``position`` counts back from the last
residual, which is -1, so it stays valid when a further lag uses up presample observations.
"""

from dataclasses import dataclass

from .._utility.checks import counted, listing
from .._utility.stored import Stored

__all__ = [
    "AddAsymmetry",
    "AddLag",
    "AddMovingAverage",
    "AddSeasonalLag",
    "AddVarianceLag",
    "Change",
    "Cointegrate",
    "Converge",
    "Difference",
    "Distribution",
    "DropEarlier",
    "Dummies",
    "Easter",
    "Estimate",
    "Event",
    "Garch",
    "Log",
    "Overdispersion",
    "RegressorLag",
    "Root",
    "SeasonalMeans",
    "SlopeBreak",
    "Square",
    "Threshold",
    "Trend",
    "Variable",
    "Waves",
    "WeightAfter",
    "WeightByRegressor",
    "WeightBySeason",
    "WorkingDays",
]

# The share of a temporary change that is left one period later, as in X-13 and TRAMO.
DECAY = 0.7
# The days of an average year.
YEAR = 365.25


@dataclass(frozen=True)
class Change(Stored):
    """One change to a model. Its subclasses are in ``extend.changes``.

    See Also
    --------
    Specification : Takes a change.

    Examples
    --------
    >>> wn.extend.changes.AddLag(3).words
    'try 3 lags'
    """

    @property
    def words(self) -> str:
        """The change as an instruction, in words that suit any package."""
        raise NotImplementedError

    @property
    def variant(self) -> tuple[object, ...]:
        """A key that is equal for changes that differ only in degree, such as 2 or 3 lags."""
        return (type(self),)


@dataclass(frozen=True)
class Variable(Stored):
    """A regressor, by its `column` among the model's own, or else the series at lag `lag`."""

    name: str
    column: int | None = None
    lag: int = 0


@dataclass(frozen=True)
class Event(Stored):
    """A dummy variable: a one-period "pulse", a "decay" that fades, or a permanent "step".

    `row` is the date or label of the observation at which it starts. For a step it is that of
    the last observation before the step.
    """

    shape: str
    row: str
    position: int


@dataclass(frozen=True)
class Converge(Change):
    """Let the optimizer run for longer."""

    words = "fit it again with more iterations"


@dataclass(frozen=True)
class Estimate(Change):
    """Estimate parameters that were fixed, or that came from another sample."""

    words = "estimate the parameters on this sample"


@dataclass(frozen=True)
class Trend(Change):
    """Add a polynomial trend term. Power 0 is a constant, or a drift after differencing."""

    power: int

    @property
    def words(self) -> str:
        return ("add a constant or drift", "add a trend", "add a quadratic trend")[self.power]


@dataclass(frozen=True)
class Log(Change):
    """Model the logarithm of the series.

    The regressors numbered in `lags` (lags of the series) and in `others` are logged too.
    """

    lags: tuple[int, ...] = ()
    others: tuple[int, ...] = ()

    @property
    def columns(self) -> tuple[int, ...]:
        return self.lags + self.others

    @property
    def words(self) -> str:
        return "take logs of the series and its regressors" if self.others else "take logs"


@dataclass(frozen=True)
class Root(Change):
    """Model a `power` of the series between 0 and 1, a milder transformation than logs."""

    power: float

    @property
    def words(self) -> str:
        if self.power == 0.5:
            return "take square roots"
        return f"raise the series to the power {self.power:g}"


@dataclass(frozen=True)
class Difference(Change):
    """Take one difference more (`order` 1) or fewer (-1), at a lag of `period`.

    With `replaces_term`, the AR or MA term whose root was near one is removed.
    """

    order: int = 1
    period: int = 1
    replaces_term: bool = False

    @property
    def words(self) -> str:
        if self.order < 0:
            return "take one difference fewer"
        if self.period > 1:
            return f"take a seasonal difference with period {self.period}"
        return "difference the series"


@dataclass(frozen=True)
class Cointegrate(Change):
    """Fit a VECM with cointegrating `rank`. A VAR in differences is cumulated to levels."""

    rank: int

    @property
    def words(self) -> str:
        return f"fit a VECM of rank {self.rank} to the levels"


@dataclass(frozen=True)
class AddLag(Change):
    """Add the series' own lags up to `lag`, or that one `alone`; the `regressors`' too if asked."""

    lag: int
    alone: bool = False
    regressors: bool = False

    @property
    def words(self) -> str:
        lags = f"lag {self.lag}" if self.alone else counted(self.lag, "lag")
        return f"try {lags} of the series and its regressors" if self.regressors else f"try {lags}"


@dataclass(frozen=True)
class AddMovingAverage(Change):
    """Add MA terms up to `lag`."""

    lag: int

    @property
    def words(self) -> str:
        return f"try an MA term at lag {self.lag}"


@dataclass(frozen=True)
class AddSeasonalLag(Change):
    """Add the next seasonal AR `terms`, or with `moving_average` the next seasonal MA terms."""

    period: int
    moving_average: bool = False
    terms: int = 1

    @property
    def variant(self) -> tuple[object, ...]:
        return type(self), self.period, self.moving_average

    @property
    def words(self) -> str:
        kind = "seasonal MA term" if self.moving_average else "seasonal AR term"
        terms = f"a {kind}" if self.terms == 1 else counted(self.terms, kind)
        return f"add {terms} with period {self.period}"


@dataclass(frozen=True)
class SeasonalMeans(Change):
    """Give each season its own mean. `weekdays` (Monday is 0) ties the seasons to the dates."""

    period: int
    weekdays: tuple[int, ...] = ()

    @property
    def words(self) -> str:
        if self.weekdays:
            return "add a dummy for each day of the week"
        return f"add seasonal dummies with period {self.period}"


@dataclass(frozen=True)
class Waves(Change):
    """Add `order` pairs of sines and cosines. `yearly` ones follow the calendar dates."""

    period: float
    order: int = 1
    yearly: bool = False

    @property
    def words(self) -> str:
        length = "one year" if self.yearly else f"{self.period:.4g} observations"
        return f"add {counted(self.order, 'pair')} of Fourier terms with a period of {length}"


@dataclass(frozen=True)
class WorkingDays(Change):
    """Add trading-day regressors to a monthly ("M") or quarterly ("Q") model.

    By default the regressor is the number of weekdays minus 2.5 times that of weekend days.
    `contrasts` adds the number of Mondays minus that of Sundays, and so on, instead: six of them,
    or five if the model has the weekday regressor already.
    """

    frequency: str
    contrasts: int = 0

    @property
    def variant(self) -> tuple[object, ...]:
        return type(self), self.contrasts

    @property
    def words(self) -> str:
        if self.contrasts:
            return f"add {self.contrasts} contrasts for the days of the week"
        return "add a regressor for the working days"


@dataclass(frozen=True)
class Easter(Change):
    """Add the share of the `days` up to Easter Sunday that falls in each month or quarter."""

    frequency: str
    days: int = 1
    words = "add a regressor for Easter"


@dataclass(frozen=True)
class Dummies(Change):
    """Add a regressor for each `Event`."""

    events: tuple[Event, ...]

    @property
    def words(self) -> str:
        rows = listing(event.row for event in self.events)
        if any(event.shape != "step" for event in self.events):
            return "check those values, or give each a dummy"
        if len(self.events) == 1:
            return f"add a step dummy that starts after {rows}"
        return f"add step dummies that start after {rows}"


@dataclass(frozen=True)
class SlopeBreak(Change):
    """Let a variable's coefficient change at a step."""

    variable: Variable
    step: Event

    @property
    def words(self) -> str:
        return f"let the coefficient of {self.variable.name} change after {self.step.row}"


@dataclass(frozen=True)
class Square(Change):
    """Add the square of a variable, after dividing it by `unit`."""

    variable: Variable
    unit: float = 1.0

    @property
    def words(self) -> str:
        return f"add the square of {self.variable.name}"


@dataclass(frozen=True)
class Threshold(Change):
    """Let a variable's slope change above `value`, or with `jump` its level too."""

    variable: Variable
    value: float
    jump: bool = False

    @property
    def words(self) -> str:
        what = "level and slope" if self.jump else "slope"
        return f"let the {what} change where {self.variable.name} exceeds {self.value:g}"


@dataclass(frozen=True)
class RegressorLag(Change):
    """Add a lag of a regressor."""

    variable: Variable
    lag: int

    @property
    def words(self) -> str:
        return f"add lag {self.lag} of {self.variable.name}"


@dataclass(frozen=True)
class WeightByRegressor(Change):
    """Use weighted least squares for a variance that depends on a variable x.

    By its `form`, the variance is ``x ** rate`` ("power"), ``exp(rate * (x - centre))``
    ("linear") or ``exp(rate * abs(x - centre))`` ("distance").
    """

    variable: Variable
    form: str
    rate: float
    centre: float = 0.0

    @property
    def words(self) -> str:
        variance = f"an error variance estimated from {self.variable.name}"
        return f"use weighted least squares, with weights inverse to {variance}"


@dataclass(frozen=True)
class WeightAfter(Change):
    """Use weighted least squares for a variance that is `ratio` times as large after a break."""

    step: Event
    ratio: float

    @property
    def words(self) -> str:
        return f"use weighted least squares, with another weight after {self.step.row}"


@dataclass(frozen=True)
class DropEarlier(Change):
    """Estimate the model on the observations after a break only."""

    step: Event

    @property
    def words(self) -> str:
        return f"fit only the observations after {self.step.row}"


@dataclass(frozen=True)
class WeightBySeason(Change):
    """Use weighted least squares for seasonal `variances`, which end with the last season."""

    variances: tuple[float, ...]
    words = "use weighted least squares, with a weight for each season"


@dataclass(frozen=True)
class Garch(Change):
    """Give a model with a constant variance GARCH(1,1) errors."""

    words = "try GARCH errors (arch_model)"


@dataclass(frozen=True)
class AddVarianceLag(Change):
    """Add a lag to a volatility model."""

    words = "try another term in the variance equation"


@dataclass(frozen=True)
class AddAsymmetry(Change):
    """Add a term by which negative and positive shocks affect the variance differently."""

    words = "try an asymmetric term"


@dataclass(frozen=True)
class Distribution(Change):
    """Fit a volatility model with "t", "skewt" or "ged" errors."""

    name: str
    words = "try another distribution"

    @property
    def variant(self) -> tuple[object, ...]:
        return type(self), self.name


@dataclass(frozen=True)
class Overdispersion(Change):
    """Let counts with mean m have the variance ``m + alpha * m ** 2``."""

    alpha: float
    words = "fit a negative binomial model"
