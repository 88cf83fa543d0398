"""Writes the code for regressors and weights that depend only on time, such as dummies."""

from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from ..._core import changes
from ..._core.changes import Change, Event
from ..._tables.dates import calendar_of
from ..._utility.parallel import quietly
from .script import literal

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat")
# A placeholder for the line that creates the dates, used when they cannot be written as code.
UNDATED = "dates = None"


class Terms(NamedTuple):
    """The lines of code that prepare some new columns, and the code of each column by name."""

    lines: list[str]
    columns: dict[str, str]


class Rows(NamedTuple):
    """The time index of the table to which regressors are added."""

    table: str
    """The table's name in the script."""
    index: pd.Index
    stop: int
    """One more than the position in the table of the last residual."""
    dropped: int = 0
    """The number of leading entries of `index` that have been dropped from the table."""
    is_labelled: bool = True
    """Whether the table in the script has `index` as its index."""

    @property
    def numbers(self) -> str:
        return f"rows = np.arange(len({self.table}))"

    @property
    def dates(self) -> str:
        labels = f"{self.table}.index"
        if self.is_labelled and isinstance(self.index, pd.DatetimeIndex):
            return f"dates = {labels}.tz_localize(None)"
        if self.is_labelled and isinstance(self.index, pd.PeriodIndex):
            return f"dates = {labels}.to_timestamp()"
        if (calendar := calendar_of(self.index)) is None:
            return UNDATED
        if self.is_labelled and _parses_to(self.index, calendar):
            return f"dates = pd.to_datetime({labels}.astype(str))"
        if calendar.inferred_freq is None:
            return UNDATED
        # Labels such as 2000.25, or (year, month) pairs, are replaced by a regular date range.
        first = literal(str(calendar[self.dropped]))
        frequency = literal(calendar.inferred_freq)
        return f"dates = pd.date_range({first}, periods=len({self.table}), freq={frequency})"

    def dummy(self, event: Event) -> str:
        row = self.stop + event.position
        if event.shape == "pulse":
            return f"1.0 * (rows == {row})"
        if event.shape == "decay":
            return f"(rows >= {row}) * {changes.DECAY} ** np.abs(rows - {row})"
        return f"1.0 * (rows >= {row})"


def _parses_to(labels: pd.Index, calendar: pd.DatetimeIndex) -> bool:
    if pd.api.types.is_numeric_dtype(labels.dtype):
        return False
    with suppress(TypeError, ValueError), quietly():
        return bool(pd.to_datetime(labels.astype(str)).equals(calendar))
    return False


def event_name(event: Event) -> str:
    return f"after {event.row}" if event.shape == "step" else f"{event.shape} {event.row}"


def _seasonal_means(change: changes.SeasonalMeans, rows: Rows) -> Terms:
    if change.weekdays:
        days = change.weekdays[1:]
        return Terms(
            [rows.dates], {f"weekday {k}": f"1.0 * (dates.day_of_week == {k})" for k in days}
        )
    period = change.period
    dummies = {f"season {k + 1}": f"1.0 * (rows % {period} == {k})" for k in range(1, period)}
    return Terms([rows.numbers], dummies)


def _waves(change: changes.Waves, rows: Rows) -> Terms:
    if change.yearly:
        lines = [rows.dates, f"angle = 2 * np.pi * dates.day_of_year.to_numpy() / {changes.YEAR}"]
        name = "year"
    else:
        lines = [rows.numbers, f"angle = 2 * np.pi * rows / {change.period:.10g}"]
        name = f"{change.period:.0f}"
    columns = {}
    for k in range(1, change.order + 1):
        columns[f"sin{k} {name}"] = f"np.sin({k} * angle)"
        columns[f"cos{k} {name}"] = f"np.cos({k} * angle)"
    return Terms(lines, columns)


def _working_days(change: changes.WorkingDays, rows: Rows) -> Terms:
    lines = [
        rows.dates,
        f"periods = dates.to_period({literal(change.frequency)})",
        'first = periods.start_time.to_numpy("datetime64[D]")',
        'following = (periods + 1).start_time.to_numpy("datetime64[D]")',
    ]
    if change.contrasts:
        days = WEEKDAYS[: change.contrasts]
        count = 'np.busday_count(first, following, "{}")'.format
        contrasts = {f"{day} less Sun": f"{count(day)} - sundays" for day in days}
        return Terms([*lines, f"sundays = {count('Sun')}"], contrasts)
    lines.append("working = np.busday_count(first, following)")
    lines.append("weekend = (following - first).astype(int) - working")
    return Terms(lines, {"working days": "working - 2.5 * weekend"})


def _easter(change: changes.Easter, rows: Rows) -> Terms:
    frequency = literal(change.frequency)
    lines = [
        rows.dates,
        'new_year = dates.to_period("Y").start_time',
        "sundays = pd.DatetimeIndex([day + pd.offsets.Easter() for day in new_year])",
        f"days = [sundays - pd.Timedelta(days=k) for k in range({change.days})]",
        f"inside = [day.to_period({frequency}) == dates.to_period({frequency}) for day in days]",
    ]
    return Terms(lines, {"easter": "np.mean(inside, axis=0)"})


def time_terms(change: Change, rows: Rows) -> Terms | None:
    """Return the regressors that a change adds if they depend only on time, or else None."""
    terms = _of_time(change, rows)
    return None if terms is None or UNDATED in terms.lines else terms


def _of_time(change: Change, rows: Rows) -> Terms | None:
    match change:
        case changes.Trend(power=0):
            return Terms([], {"const": "1.0"})
        case changes.Trend(power=1):
            return Terms([rows.numbers], {"trend": "rows + 1.0"})
        case changes.Trend():
            return Terms([rows.numbers], {"trend squared": "(rows + 1.0) ** 2"})
        case changes.Dummies(events=events):
            return Terms([rows.numbers], {event_name(x): rows.dummy(x) for x in events})
        case changes.SeasonalMeans():
            return _seasonal_means(change, rows)
        case changes.Waves():
            return _waves(change, rows)
        case changes.WorkingDays():
            return _working_days(change, rows)
        case changes.Easter():
            return _easter(change, rows)
    return None


def relative_variance(change: Change, rows: Rows, variable: str | None) -> Terms | None:
    """Return the code for the relative variance of each observation under a change of weights."""
    match change:
        case changes.WeightByRegressor(form=form, rate=rate, centre=centre) if variable:
            x = f"{variable}.to_numpy(float)"
            forms = {
                "power": f"{x} ** {rate}",
                "linear": f"np.exp({rate} * ({x} - {centre}))",
                "distance": f"np.exp({rate} * np.abs({x} - {centre}))",
            }
            return Terms([], {"variance": forms[form]})
        case changes.WeightAfter(step=step, ratio=ratio):
            later = f"rows >= {rows.stop + step.position}"
            return Terms([rows.numbers], {"variance": f"np.where({later}, {ratio}, 1.0)"})
        case changes.WeightBySeason(variances=variances):
            period = len(variances)
            from_first_row = [variances[(k - rows.stop) % period] for k in range(period)]
            repeated = f"np.resize({literal(from_first_row)}, len({rows.table}))"
            return Terms([], {"variance": repeated})
    return None
