"""Tables of unusual types and layouts are read correctly, or refused with the reason."""

import io

import numpy as np
import pandas as pd
import pytest
from support import normal

import wn_diagnostics as wn
from wn_diagnostics._tables.labels import calendar_of, compact_dates, fractional_years
from wn_diagnostics._tables.tracking import tracks

X = normal(24, 2)
ROWS = X.tolist()
MONTHS = pd.date_range("2000-01-01", periods=24, freq="MS")


def levels(**arrays):
    return pd.MultiIndex.from_arrays(list(arrays.values()), names=list(arrays))


def long_table(times=MONTHS, **columns):
    return pd.DataFrame({"unique_id": "a", "ds": times, **columns})


def test_masked_values_are_missing():
    masked = np.ma.masked_equal(X, X[5, 1])
    values = wn.get_residuals(masked, missing="pairwise").values
    np.testing.assert_array_equal(values, masked.filled(np.nan))


def test_a_structured_array_keeps_its_names():
    residuals = wn.get_residuals(np.rec.fromarrays(X.T, names="a,b"))
    assert residuals.names == ("a", "b")
    np.testing.assert_array_equal(residuals.values, X)


def test_a_long_table_of_one_unit_is_indexed_by_its_dates():
    residuals = wn.get_residuals(pd.DataFrame(X, levels(unit=["a"] * 24, date=MONTHS)))
    assert list(residuals.index) == list(MONTHS)
    np.testing.assert_array_equal(residuals.values, X)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (MONTHS.where(np.arange(24) != 3), "Row 4 of 24 has a missing date"),
        (levels(unit=["a"] * 24, t=[0, *range(23)]), r"duplicate row \(a, 0\)"),
        (levels(firm=list("ab" * 12), plant=list("xyz" * 8)), "which of them is time is unclear"),
    ],
)
def test_bad_labels(index, message):
    with pytest.raises(wn.DataError, match=message):
        wn.get_residuals(pd.DataFrame(X, index))


def test_a_title_above_the_header_is_recognized():
    text = ",\nfirst,second\n" + pd.DataFrame(X).to_csv(header=False, index=False)
    with pytest.raises(wn.DataError, match="skiprows="):
        wn.get_residuals(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    "index", [MONTHS.strftime("%Y%m"), MONTHS.strftime("%Y%m%d"), levels(u=["a"] * 24, d=MONTHS)]
)
def test_labels_that_are_dates(index):
    assert list(calendar_of(index)) == list(MONTHS)


@pytest.mark.parametrize(
    ("read", "index"),
    [
        (compact_dates, pd.Index([200011, 200012, 200013])),
        (fractional_years, pd.Index([2000.13, 2000.58, 2001.99])),
        (calendar_of, levels(year=["first", "first"], month=[1, 2])),
        (calendar_of, levels(year=[2000, 2000], quarter=[4, 5])),
    ],
)
def test_labels_that_only_resemble_dates(read, index):
    assert read(index) is None


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        list(X.T),
        pd.DataFrame(X, [f"row {letter}" for letter in "zyxwvutsrabcdefghijklmno"]),
    ],
)
def test_screen_reads_the_same_series_from_each_container(data):
    screen = wn.screen(data)
    for column, name in zip(X.T, ("y1", "y2") if data is ROWS else (0, 1), strict=True):
        np.testing.assert_array_equal(screen.residuals(name).values[:, 0], column)


def test_elapsed_times_put_the_rows_in_order():
    table = long_table(pd.to_timedelta(np.arange(24), "s"), error=X[:, 0])
    residuals = wn.screen(table[::-1]).residuals("a")
    np.testing.assert_array_equal(residuals.values[:, 0], X[:, 0])


@pytest.mark.parametrize(
    ("column", "message"), [("forecast", "is named like a forecast"), ("y", "has no forecasts")]
)
def test_screen_warns_if_it_reads_a_doubtful_column_as_residuals(column, message):
    with pytest.warns(wn.AmbiguousTableWarning, match=message):
        screen = wn.screen(long_table(**{column: X[:, 0]}))
    np.testing.assert_array_equal(screen.residuals("a").values[:, 0], X[:, 0])


def test_ids_that_print_alike_are_refused():
    table = long_table(y=X[:, 0], forecast=X[:, 0] + X[:, 1] / 4)
    with pytest.raises(wn.DataError, match="same when written as text"):
        wn.get_residuals(pd.concat([table.assign(unique_id=1), table.assign(unique_id="1")]))


def test_polars_series_categories_and_time_zones():
    pl = pytest.importorskip("polars")
    residuals = wn.get_residuals(pl.Series(X[:, 0]))
    assert residuals.names == ("y",)
    np.testing.assert_array_equal(residuals.values[:, 0], X[:, 0])

    table = pl.DataFrame({"unique_id": ["a"] * 24, "ds": MONTHS.to_numpy(), "error": X[:, 0]})
    table = table.with_columns(
        pl.col("unique_id").cast(pl.Categorical), pl.col("ds").dt.replace_time_zone("Asia/Tokyo")
    )
    residuals = wn.screen(table).residuals("a")
    np.testing.assert_array_equal(residuals.values[:, 0], X[:, 0])
    # The dates are in local clock time.
    assert list(residuals.index) == list(MONTHS)


def test_a_polars_column_of_nulls_is_a_series_without_observations():
    pl = pytest.importorskip("polars")
    frame = wn.screen(pl.DataFrame({"a": X[:, 0], "b": [None] * 24})).to_frame()
    assert dict(zip(frame["series"], frame["nobs"], strict=True)) == {"a": 24, "b": 0}


def test_a_few_hours_with_a_gap_are_not_read_as_opening_hours():
    hours = pd.Timestamp("2020-01-06") + pd.to_timedelta([*range(8), *range(10, 22)], "h")
    with pytest.warns(wn.CalibrationWarning, match=r"No series could be tested \(gaps\)"):
        wn.screen(long_table(hours, error=X[:20, 0]))


def test_forecasts_without_actual_values_do_not_track_them():
    assert not tracks(np.array([1.0, np.nan]), np.array([np.nan, 1.0]), 1.0)


@pytest.mark.filterwarnings("ignore:.*(BDay|PeriodDtype):FutureWarning")
def test_business_day_periods_are_dated_by_their_days():
    periods = pd.period_range("2020-01-02", periods=4, freq="B")
    assert list(calendar_of(periods)) == list(pd.bdate_range("2020-01-02", periods=4))


def test_a_column_of_text_that_is_named_after_a_model_is_not_taken_for_forecasts():
    with pytest.raises(wn.DataError, match="'Naive'") as caught:
        wn.get_residuals(pd.DataFrame({"a": X[:, 0], "Naive": "text"}))
    assert "forecasts" not in str(caught.value)


def test_aligning_series_of_very_different_lengths_respects_the_memory_budget():
    def series(name, n):
        y = 10 * normal(n)
        return pd.DataFrame(
            {"unique_id": name, "ds": range(n), "y": y, "forecast": y + normal(n, seed=1)}
        )

    table = pd.concat([series("long", 10_000), *(series(f"s{j}", 30) for j in range(20))])
    previous = wn.set_memory_budget(1e6)
    try:
        with pytest.raises(wn.ResourceLimitError, match=r"Aligning these series.*wn.screen"):
            wn.get_residuals(table, missing="pairwise")
    finally:
        wn.set_memory_budget(previous)
