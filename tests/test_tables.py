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
from wn_diagnostics._tables.dates import periods_of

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
        (saved(FRAME.to_csv(decimal=",")), wn.DataError, "'oil'.*decimal"),
        (
            saved(with_cell(np.nan).to_csv(na_rep="#DIV/0!")),
            wn.DataError,
            "'wages' has '#DIV/0!' in row 2000-01-08",
        ),
        (FRAME.assign(year=np.arange(200) // 4), wn.DataError, "'year' looks like a date"),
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
    record = wn.get_residuals(table)
    assert record.names == ("oil", "wages")
    assert_allclose(record.values, FRAME)
    assert periods_of(record.index) == (7,)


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
