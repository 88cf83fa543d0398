"""Tables of actual values and forecasts, passed to a test."""

import numpy as np
import pandas as pd
import pytest
from forecast_tables import cross_validation, fitted_table, in_polars
from numpy.testing import assert_allclose

import wn_diagnostics as wn

ONE = fitted_table([80]).drop(columns=["unique_id", "Naive"])
ERRORS = (ONE["y"] - ONE["AutoARIMA"]).to_numpy()
PROPHET = ONE.rename(columns={"AutoARIMA": "yhat"})
FORMS = {
    "named model": ONE,
    "prophet": PROPHET.assign(yhat_lower=0.0, yhat_upper=99.0, trend=1.0, weekly=2.0),
    "own alias": ONE.rename(columns={"AutoARIMA": "mine"}).assign(unique_id=7),
    "intervals": ONE.assign(**{"AutoARIMA-lo-80": 0.0, "AutoARIMA-hi-99.5": 99.0}),
    "shuffled": ONE.sample(frac=1, random_state=0),
    "text dates": ONE.assign(ds=ONE["ds"].astype(str)),
    "numbered": ONE.assign(ds=np.arange(80)),
    "reset index": ONE.reset_index(),
    "label column": ONE.assign(region="north"),
}


@pytest.mark.parametrize("convert", [pd.DataFrame, in_polars, lambda x: in_polars(x).lazy()])
@pytest.mark.parametrize("form", FORMS)
def test_the_errors_are_read(form, convert):
    residuals = wn.get_residuals(convert(FORMS[form]))
    assert_allclose(residuals.values[:, 0], ERRORS)
    assert residuals.values.shape == (80, 1)
    assert (residuals.model.is_data, residuals.model.horizon, residuals.model.warnings) == (
        True,
        1,
        (),
    )
    assert "read as forecasts" in residuals.notes[0]


def test_ids_and_dates_may_be_in_the_index():
    table = fitted_table()
    residuals = wn.get_residuals(table.set_index(["unique_id", "ds"]))
    assert residuals.names[:4] == ("s0 AutoARIMA", "s1 AutoARIMA", "s2 AutoARIMA", "s0 Naive")
    assert_allclose(residuals.values, wn.get_residuals(table).values)
    assert len(residuals.values) == 60
    assert any("wn.screen" in note for note in residuals.notes)


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (ONE.rename(columns={"AutoARIMA": "income"}), 2),
        (ONE.rename(columns={"AutoARIMA": "ASSETS"}), 2),
        (ONE.set_axis(["date", "actual", "forecast"], axis=1), 2),
        (PROPHET.drop(columns="y"), 1),
        (ONE.assign(unique_id="a", price=np.cos(np.arange(80))), 2),
    ],
)
def test_an_ambiguous_table_warns_with_both_remedies(table, columns):
    with pytest.warns(wn.AmbiguousTableWarning, match="If it is .*If it is ") as caught:
        result = wn.test_whiteness(table, calibration="wild", n_resamples=99, rng=0)
    assert len(result.names) == columns
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("step", "overlap"), [(1, 4), (2, 2), (3, 2), (4, 1), (6, 1)])
def test_the_overlap_comes_from_the_cutoffs(step, overlap):
    residuals = wn.get_residuals(cross_validation(4, step, 40))
    assert residuals.names == ("walk h=1", "walk h=2", "walk h=3", "walk h=4")
    assert residuals.model.horizon == overlap


def test_a_row_holds_the_errors_for_one_date():
    table = cross_validation(3, 1, 40)
    residuals = wn.get_residuals(table)
    rows = table[table["ds"] == residuals.index[5]].sort_values("cutoff", ascending=False)
    assert_allclose(residuals.values[5], rows["y"] - rows["walk"])


def test_one_horizon_picked_from_a_table_keeps_its_overlap():
    residuals = wn.get_residuals(cross_validation(12, 1, 60).iloc[11::12])
    assert (residuals.names, residuals.model.horizon) == (("walk h=12",), 12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.concat([ONE, ONE[:1]]), "duplicate date 2001-01-01"),
        (ONE.assign(ds=ONE["ds"].where(ONE.index != 3)), "missing or unreadable date"),
        (ONE.assign(ds="soon"), "neither dates nor numbers"),
        (ONE.assign(AutoARIMA="1,5"), "not real numbers"),
        (ONE.assign(cutoff=3), "different kinds of time"),
        (ONE.assign(cutoff=ONE["ds"][40]), "mixes fitted values with forecasts"),
        (ONE[:0], "no rows"),
        (cross_validation(12, 12, 3), "n_windows"),
        (fitted_table([3, 50]), "wn.screen"),
    ],
)
def test_a_bad_table_names_its_cause(table, message):
    with pytest.raises(wn.DataError, match=message):
        wn.get_residuals(table)


def test_the_default_test_passes_optimal_forecasts_and_finds_a_fault_at_one_step():
    table = cross_validation(4, 1, 200)
    assert wn.test_whiteness(table, rng=0).conclusion == "fail to reject"
    stale = table.assign(walk=table["walk"].shift(4)).dropna()
    result = wn.test_whiteness(stale, rng=0)
    assert (result.conclusion, result.details["lag"]) == ("reject", 1)


@pytest.mark.parametrize("convert", [pd.DataFrame, in_polars])
def test_diagnose_takes_a_horizon_for_a_table_without_cutoffs(convert):
    table = cross_validation(4, 1, 200).iloc[3::4]
    table = table[["ds", "y", "walk"]].rename(columns={"walk": "yhat"})
    serial = wn.diagnose(convert(table), horizon=4, rng=0)["serial"]
    plain = wn.diagnose((table["y"] - table["yhat"]).set_axis(table["ds"]), horizon=4, rng=0)
    assert (serial.status, serial.pvalue) == ("pass", plain["serial"].pvalue)
    assert "lags 4 to 15" in serial.result.null_hypothesis


@pytest.mark.parametrize("convert", [pd.DataFrame, in_polars])
def test_the_counters_of_mlforecast_are_no_models(convert):
    table = convert(fitted_table().drop(columns="Naive").assign(h=3, fold=0))
    residuals = wn.get_residuals(table)
    assert (residuals.names, residuals.model.horizon) == (("s0", "s1", "s2"), 3)
    frame = wn.screen(table).to_frame()
    assert frame[["model", "horizon"]].to_numpy().tolist() == [["AutoARIMA", 3]] * 3


@pytest.mark.parametrize("read", [wn.get_residuals, wn.screen])
@pytest.mark.parametrize(("column", "advice"), [("h", "one horizon"), ("fold", "one fold")])
def test_several_fits_of_a_date_name_their_column(read, column, advice):
    table = pd.concat(ONE.assign(**{column: number}) for number in (1, 2))
    with pytest.raises(wn.DataError, match=advice):
        read(table)


@pytest.mark.parametrize("read", [wn.test_whiteness, wn.screen])
def test_a_regressor_beside_cutoffs_is_not_quietly_a_model(read):
    table = cross_validation(1, 1, 60).assign(price=np.linspace(200, 300, 60))
    with pytest.warns(wn.AmbiguousTableWarning, match="Column 'price' could"):
        read(table)


def test_forecasts_are_recognized_beside_columns_with_other_names():
    table = fitted_table().rename(columns={"unique_id": "sku", "ds": "date", "y": "sales"})
    with pytest.warns(wn.AmbiguousTableWarning, match="target_col"):
        wn.screen(table)
    residuals = pd.DataFrame({"AutoARIMA": ERRORS, "Naive": ERRORS[::-1]})
    assert wn.get_residuals(residuals).model.warnings == ()


@pytest.mark.parametrize("horizon", [1, 2, 4, 9])
def test_the_cutoffs_come_before_the_horizon_given_to_diagnose(horizon):
    table = cross_validation(4, 1, 120)
    expected = wn.diagnose(table, n_resamples=99, rng=0).to_frame()
    found = wn.diagnose(table, horizon=horizon, n_resamples=99, rng=0).to_frame()
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
@pytest.mark.parametrize("method", ["adaptive", "cumby_huizinga"])
@pytest.mark.parametrize(("step", "horizon"), [(1, 2), (2, 4), (4, 4)])
def test_the_cutoffs_come_before_the_horizon_given_to_a_test(method, step, horizon):
    table = cross_validation(4, step, 120)
    results = [wn.test_whiteness(table, method, horizon=h, rng=0) for h in (horizon, None)]
    assert results[0].by_lag.index[0] == results[1].by_lag.index[0]
    assert results[0].conclusion == "fail to reject"


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ljung_box", {}),
        ("hosking", {"calibration": "resample", "n_resamples": 99, "rng": 0}),
        ("mcleod_li", {}),
        ("zero_mean", {}),
    ],
)
def test_a_test_that_ignores_the_overlap_warns(method, options):
    table = cross_validation(3, 1, 120)
    for errors in (table, wn.screen(table).residuals("s0", horizon=3)):
        with pytest.warns(wn.CalibrationWarning, match="fewer than 3 periods apart") as caught:
            wn.test_whiteness(errors, method, **options)
        assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
def test_no_overlap_is_claimed_where_there_is_none_or_it_is_allowed_for():
    table = cross_validation(3, 1, 120)
    results = [
        wn.test_whiteness(cross_validation(3, 3, 120), "ljung_box"),
        wn.test_whiteness(wn.screen(table).residuals("s0", horizon=1), "ljung_box"),
        wn.test_whiteness(table, "cumby_huizinga"),
        wn.test_whiteness(table, rng=0),
        wn.test_whiteness(table, horizon=1, rng=0),
        wn.diagnose(table, rng=0),
    ]
    assert not [note for x in results for note in x.notes if "does not allow" in note]
