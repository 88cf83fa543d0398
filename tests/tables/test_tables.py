"""Tables as people have them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR
from support import E, W

import wn_diagnostics as wn
from wn_diagnostics._tables.dates import calendar_of, periods_of

FRAME = pd.DataFrame(np.round(W * 100), pd.date_range("2000-01-01", periods=200), ["oil", "wages"])


def saved(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def with_cell(value):
    frame = FRAME.copy()
    frame.iloc[7, 1] = value
    return frame


@pytest.mark.parametrize(
    "table",
    [
        FRAME.astype(int),
        FRAME.astype("Int64"),
        FRAME.astype("Float32"),
        FRAME.astype(object),
        FRAME.to_dict("list"),
        FRAME.to_numpy().tolist(),
        pl.DataFrame(FRAME.to_dict("list")),
        pd.read_csv(io.StringIO(FRAME.to_csv()), index_col=0),
        pd.concat([FRAME[:2].shift(-9, freq="D") * np.nan, FRAME]),
    ],
)
def test_ordinary_tables(table):
    assert_allclose(
        wn.test_whiteness(table, "hosking").statistic,
        wn.test_whiteness(FRAME.to_numpy(), "hosking").statistic,
    )


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        (
            FRAME.reset_index(names="when").assign(due=FRAME.index),
            wn.DataError,
            "'when'.*set_index",
        ),
        (pd.concat([FRAME, FRAME.sum().to_frame("Total").T]), wn.DataError, "Row 201.*'Total'"),
        (saved(FRAME.to_csv(index_label="date") + "Total,1,2\n"), wn.DataError, "Row 201.*'Total'"),
        (saved(FRAME.to_csv(sep=";", index_label="date")), wn.DataError, "sep=';'.*decimal"),
        (saved(FRAME.to_csv(sep=";", decimal=",")), wn.DataError, "sep=';'.*decimal"),
        (saved(FRAME.to_csv(sep=";"), index_col=0), wn.DataError, "sep=';'|shape"),
        (saved(FRAME.to_csv(header=False)), wn.DataError, "header=None"),
        (saved("sep=,\n" + FRAME.to_csv()), wn.DataError, "skiprows=1"),
        (saved(FRAME.to_csv(decimal=",")), wn.DataError, "'oil'.*decimal"),
        (
            saved(with_cell(np.nan).to_csv(na_rep="#DIV/0!")),
            wn.DataError,
            "'wages' has '#DIV/0!' in row 2000-01-08",
        ),
        (FRAME.assign(year=np.arange(200) // 4), wn.DataError, "'year' looks like a date"),
        (FRAME.assign(obs=np.arange(1, 201)), wn.DataError, "'obs'.*row number"),
        (pl.DataFrame({"a": E}).with_row_index("row"), wn.DataError, "'row'.*row number"),
        (FRAME.assign(qtr=np.arange(200) % 4 + 1), wn.DataError, "'qtr'.*like a date"),
        (FRAME.assign(city="Oslo"), wn.DataError, "'city'"),
        (FRAME.astype({"wages": str}), wn.DataError, "'wages'.*to_numeric"),
        (pl.DataFrame({"a": E, "city": ["x"] * 200}), wn.DataError, "'city'"),
        (FRAME.set_axis(["a", "a"], axis=1), wn.DataError, "'a' is a duplicate"),
        (FRAME[::-1], wn.DataError, "backwards.*sort_index"),
        (pd.concat([FRAME[:5], FRAME[4:]]), wn.DataError, "duplicate date 2000-01-05"),
        (FRAME.assign(flat=2.5), wn.SingularCovarianceError, "'flat' is constant"),
        (FRAME.assign(twin=FRAME["oil"]), wn.SingularCovarianceError, "'twin'.*max_correlation"),
        (FRAME.assign(total=FRAME.sum(axis=1)), wn.SingularCovarianceError, "'total'.*norm_rank"),
        (with_cell(np.inf), wn.DataError, "'wages'.*inf.*2000-01-08"),
        (with_cell(np.nan), wn.MissingDataError, "'wages', rows 2000-01-08"),
        (E.reshape(10, 20), wn.InsufficientDataError, "max_correlation.*norm_rank.*transpose"),
        (W.T, wn.InsufficientDataError, "2 rows by 200 series.*transpose"),
        (np.zeros((0, 2)), wn.DataError, "empty"),
        (np.zeros((9, 2, 2)), wn.DataError, "two dimensions"),
        (E + 1j, wn.DataError, "not real numbers"),
        ("data.csv", wn.UnsupportedInputError, "type str"),
        (VAR(W), wn.UnsupportedInputError, r"fit\(\)"),
    ],
)
def test_bad_input_is_named(table, error, message):
    with pytest.raises(error, match=message):
        wn.test_whiteness(table, "hosking")


LONG = FRAME.rename_axis(index="date", columns="firm").stack().rename("x")


@pytest.mark.parametrize(
    "table",
    [
        FRAME.reset_index(names="when"),
        saved(FRAME.to_csv()),
        saved(FRAME.to_csv(date_format="%d/%m/%Y")),
        saved(FRAME.to_csv(date_format="%m/%d/%Y")),
        saved(FRAME.to_csv() + ",,\n"),
        pl.DataFrame({"date": list(FRAME.index.date), **FRAME.to_dict("list")}),
        pl.DataFrame({"date": list(FRAME.index.date), **FRAME.to_dict("list")}).lazy(),
        LONG,
        LONG.swaplevel().sort_index(),
        LONG.reset_index(),
    ],
)
def test_dates_become_the_index_and_long_tables_are_unstacked(table):
    residuals = wn.get_residuals(table)
    assert residuals.names == ("oil", "wages")
    assert_allclose(residuals.values, FRAME)
    assert periods_of(residuals.index) == (7,)


def test_a_pooled_fit_is_refused():
    with pytest.raises(wn.DataError, match="unstack or pivot"):
        wn.test_whiteness(OLS(LONG, np.ones(400)).fit())


def test_year_and_quarter_are_one_calendar():
    index = pd.MultiIndex.from_product([range(1970, 2020), range(1, 5)], names=["year", "quarter"])
    assert wn.get_residuals(FRAME.set_axis(index)).values.shape == (200, 2)


def test_shuffled_row_numbers_warn():
    y = pd.Series(W[:, 0]).sample(150, random_state=0)
    for data in (y, OLS(y, np.ones(150)).fit()):
        with pytest.warns(wn.SplicedDataWarning, match="out of order.*sort_index"):
            wn.diagnose(data, n_resamples=99)


def dates(freq, n=400):
    return pd.date_range("2001-01-01", periods=n, freq=freq)


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (dates("MS") + pd.Timedelta(days=14), (12,)),
        (dates(pd.offsets.BMonthEnd()), (12,)),
        (dates(pd.offsets.BQuarterEnd(), 100), (4,)),
        (dates("7D"), (52,)),
        (dates("D").delete(50), (7,)),
        (dates("B").delete([20, 90, 91]), (5,)),
        (dates("60min", 900).tz_localize("UTC").tz_convert("Europe/Oslo"), (24, 168)),
        (dates("30min"), (48, 336)),
        (dates("15min"), (96, 672)),
        (dates("ms"), ()),
        (dates("365D", 50), ()),
        (dates("MS").strftime("%d/%m/%Y"), (12,)),
        (dates("MS").strftime("%b %Y"), (12,)),
        (pd.Index(dates("MS").strftime("%Y%m").astype(int), name="DATE"), (12,)),
        (pd.period_range("1959Q1", periods=50, freq="Q").astype(str), (4,)),
    ],
)
def test_the_period_comes_from_the_usual_spacing(index, periods):
    assert periods_of(index) == periods


def test_hourly_data_are_tested_for_a_weekly_cycle():
    e = np.random.default_rng(0).standard_normal(1512)
    report = wn.diagnose(pd.Series(e[168:] - e[:-168], dates("60min", 1344)), rng=0, n_resamples=99)
    assert (report.advice.kind, report.advice.lag) == ("seasonal", 168)


PLAIN = FRAME.reset_index(drop=True)
MONTHS = dates("MS", 200)


def arrow(frame, kind="Table"):
    return getattr(pytest.importorskip("pyarrow"), kind).from_pandas(frame)


def long_table(ids, times):
    columns = {"unique_id": np.repeat(ids, 200), "ds": np.tile(times, 2)}
    return pd.DataFrame(columns | {"y": FRAME.to_numpy().T.ravel()})


@pytest.mark.parametrize(
    ("make", "periods"),
    [
        (lambda: pl.read_csv(io.StringIO(PLAIN.to_csv())), ()),
        (lambda: pl.read_csv(io.StringIO(FRAME.to_csv())), (7,)),
        (lambda: pl.read_csv(io.StringIO(saved(PLAIN.to_csv()).to_csv())), ()),
        (lambda: arrow(FRAME.set_axis(np.arange(1800, 2000))), ()),
        (lambda: pl.from_arrow(arrow(FRAME.set_axis(np.arange(1800, 2000)))), ()),
        (lambda: arrow(FRAME.reset_index(names="date"), "RecordBatch"), (7,)),
        (lambda: arrow(FRAME.set_axis(MONTHS.to_period())), (12,)),
        (lambda: pl.DataFrame({"date": MONTHS.year * 100 + MONTHS.month} | dict(PLAIN)), (12,)),
        (lambda: PLAIN.assign(yyyymm=MONTHS.year * 100.0 + MONTHS.month), (12,)),
        (lambda: FRAME.set_axis(pd.period_range("1659-01", periods=200, freq="M")), (12,)),
        (
            lambda: PLAIN.assign(when=[f"{1659 + t // 12}-{t % 12 + 1:02}" for t in range(200)]),
            (12,),
        ),
        (lambda: long_table([1, 2], FRAME.index), (7,)),
        (lambda: long_table([1, 2], FRAME.index).rename(columns={"unique_id": "shop"}), (7,)),
        (lambda: pl.DataFrame(long_table([1, 2], np.arange(200)).to_dict("list")), ()),
        (lambda: long_table(["a", "b"], LONDON[:200].astype(str)), (5,)),
    ],
)
def test_labels_are_never_tested_as_a_series(make, periods):
    residuals = wn.get_residuals(make())
    assert_allclose(residuals.values, FRAME)
    assert periods_of(residuals.index) == periods
    assert wn.test_whiteness(residuals, "ljung_box").nobs == 200


LONDON = pd.bdate_range("2019", periods=600, tz="Europe/London")
BERLIN = pd.date_range("2021-10-01", "2021-11-25", freq="60min", tz="Europe/Berlin")


def minute_bars(days):
    opens = pd.bdate_range("2019-01-07", periods=days).to_numpy()[:, None]
    return pd.DatetimeIndex((opens + np.timedelta64(1, "m") * np.arange(570, 960)).ravel())


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (LONDON.astype(str), (5,)),
        (LONDON.strftime("%Y-%m-%dT%H:%M:%S%z"), (5,)),
        (BERLIN.astype(str), (24, 168)),
        (minute_bars(40), (390, 1950)),
        (minute_bars(8), (390, 1950)),
        (dates(pd.offsets.LastWeekOfMonth(weekday=4), 120), (12,)),
        (dates("WOM-3FRI", 30), (12,)),
        (dates("28D", 60), (13,)),
        (pd.MultiIndex.from_product([range(1970, 2000), range(1, 5)], names=["year", "qtr"]), (4,)),
    ],
)
def test_periods_come_from_the_local_calendar(index, periods):
    assert periods_of(index) == periods


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (BERLIN, BERLIN.tz_localize(None)),
        (BERLIN.astype(str), BERLIN.tz_localize(None)),
        (MONTHS.to_period(), MONTHS),
        (MONTHS.strftime("%b %Y"), MONTHS),
        (pd.Index(MONTHS.date), MONTHS),
        (pd.Index(MONTHS.strftime("%Y%m%d").astype(int)), MONTHS),
        (pd.Index([1999, 2000], name="year"), pd.to_datetime(["1999", "2000"])),
        (pd.RangeIndex(200001, 200009), None),
        (pd.Index(["oil", "wages"]), None),
    ],
)
def test_the_calendar_is_the_local_wall_clock(labels, expected):
    found = calendar_of(labels)
    assert found is None if expected is None else list(found) == list(expected)


def test_the_repeated_autumn_hour_is_put_down_to_daylight_saving():
    y = pd.Series(np.random.default_rng(0).standard_normal(len(BERLIN)), BERLIN)
    with pytest.raises(wn.DataError, match=r'2021-10-31 02:00.*daylight saving.*ambiguous="infer"'):
        wn.get_residuals(y.tz_localize(None))
    assert len(wn.get_residuals(y.set_axis(BERLIN.astype(str))).values) == len(y)


QUARTERS = dates("QS", 200)
MONDAYS = dates("W-MON", 200)
HOURS = dates("60min", 200)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (MONTHS.strftime("%Y:%m"), MONTHS),
        (MONTHS.strftime("%Y-M%m"), MONTHS),
        (MONTHS.strftime("%Y %B"), MONTHS),
        (MONTHS.strftime("%d%b%Y").str.lower(), MONTHS),
        (np.round(MONTHS.year + (MONTHS.month - 1) / 12, 2), MONTHS),
        (MONTHS.year + MONTHS.month / 100, MONTHS),
        (QUARTERS.year + (QUARTERS.quarter - 1) / 4, QUARTERS),
        ([f"{day.year}:{day.quarter}" for day in QUARTERS], QUARTERS),
        ([f"Q{day.quarter} {day.year}" for day in QUARTERS], QUARTERS),
        (MONDAYS.strftime("%G-W%V"), MONDAYS),
        (MONDAYS.to_period("W").astype(str), MONDAYS),
        (HOURS.strftime("%m/%d/%Y %I:%M %p"), HOURS),
    ],
)
@pytest.mark.parametrize("read_csv", [pd.read_csv, pl.read_csv])
def test_dates_are_read_as_other_programs_write_them(labels, expected, read_csv):
    text = PLAIN.assign(time=labels).to_csv(index=False)
    residuals = wn.get_residuals(read_csv(io.StringIO(text)))
    assert residuals.names == ("oil", "wages")
    assert list(calendar_of(residuals.index)) == list(expected)
