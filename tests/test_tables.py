"""Tables as people have them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR
from support import E, W

import wn_diagnostics as wn

FRAME = pd.DataFrame(np.round(W * 100), pd.date_range("2000-01-01", periods=200), ["oil", "wages"])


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
        (FRAME.reset_index(names="when"), wn.DataError, "'when'.*set_index"),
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
