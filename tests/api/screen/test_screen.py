"""What `screen` takes and returns."""

import io
import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from forecast_tables import cross_validation, fitted_table, in_polars
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.api import AutoReg
from support import NAMES, doubtful

import wn_diagnostics as wn

TABLE = fitted_table()
WIDE = np.random.default_rng(0).standard_normal((100, 300))


def frame_of(data, **options):
    return wn.screen(data, **options).to_frame()


@pytest.fixture
def small_budget():
    previous = wn.set_memory_budget(1e6)
    yield
    wn.set_memory_budget(previous)


def test_each_series_and_model_has_its_own_rows():
    frame = frame_of(TABLE)
    assert frame["series"].tolist() == ["s0", "s0", "s1", "s1", "s2", "s2"]
    assert frame["nobs"].tolist() == [60, 60, 80, 80, 100, 100]
    assert frame["fault"].tolist() == ["", "bias"] * 3
    # statsmodels' Benjamini-Hochberg adjustment.
    assert_allclose(frame["adjusted_pvalue"], multipletests(frame["pvalue"], method="fdr_bh")[1])
    alone = [frame_of(rows)["pvalue"] for _, rows in TABLE.groupby("unique_id")]
    assert_allclose(np.concatenate(alone), frame["pvalue"], rtol=1e-8)


@pytest.mark.parametrize(
    "change",
    [
        in_polars,
        lambda x: in_polars(x).lazy(),
        lambda x: x.to_dict("list"),
        lambda x: x.sort_values(["unique_id", "y"]),
        lambda x: x.set_index("unique_id"),
        lambda x: x.astype({"unique_id": "category", "y": "Float64", "ds": str}),
        lambda x: x.assign(ds=x["ds"].dt.to_period("M")),
        lambda x: x.assign(ds=x["ds"].dt.date),
        lambda x: x.assign(ds=x["ds"].dt.tz_localize("Europe/Berlin")),
        lambda x: x.assign(**{"Naive-lo-90": 0.0, "Naive-hi-90": 1.0}),
    ],
)
def test_the_form_of_the_table_does_not_matter(change):
    before = TABLE.copy()
    assert_frame_equal(frame_of(change(TABLE)), frame_of(TABLE))
    assert_frame_equal(TABLE, before)


def test_columns_are_named_by_arguments():
    table = TABLE.set_axis(["shop", "month", "sales", "a", "b"], axis=1).assign(price=1.0)
    names = {"id_col": "shop", "time_col": "month", "target_col": "sales"}
    assert_allclose(
        frame_of(table, models=["a", "b"], **names)["pvalue"], frame_of(TABLE)["pvalue"]
    )
    with pytest.warns(wn.AmbiguousTableWarning, match="'price'"):
        wn.screen(table, **names)


@pytest.mark.parametrize("scale", [1e-200, -1, 1e200])
def test_units_and_sign_do_not_matter(scale):
    assert_allclose(frame_of(scale * WIDE)["pvalue"], frame_of(WIDE)["pvalue"], rtol=1e-8)


def test_wide_tables_and_dicts_agree_with_the_long_table():
    long = TABLE.assign(error=TABLE["y"] - TABLE["AutoARIMA"])[["unique_id", "ds", "error"]]
    wide = long.pivot(index="ds", columns="unique_id", values="error")
    expected = frame_of(TABLE, models="AutoARIMA")[["series", "nobs", "pvalue"]]
    series = {name: column.dropna() for name, column in wide.items()}
    for data in (long, wide, wide[::-1], in_polars(wide.reset_index()), series):
        assert_frame_equal(frame_of(data)[expected.columns], expected)


def test_fits_keep_their_own_rows_and_one_failure_stops_nothing():
    y = wn.simulation.autoregression([0.2, 0.7], WIDE[:, :3].ravel())
    fits = {"right": AutoReg(y[:90], 2).fit(), "wrong": AutoReg(y, 1).fit(), "failed": None}
    frame = frame_of(fits)
    assert frame["nobs"].tolist() == [88, 299, 0]
    assert frame["fault"].tolist() == ["", "correlation", "unreadable"]
    assert "NoneType" in frame["reason"][2]


CALENDARS = {
    "month ends": pd.date_range("1990-01-01", periods=400, freq="MS") - pd.Timedelta(days=1),
    "business days": pd.bdate_range("2020-01-01", periods=420).delete([17, 60, 61, 200]),
    "clock changes": pd.date_range("2020-01-01", periods=400, tz="America/New_York"),
    "hours": pd.date_range("2020-10-20", periods=400, freq="60min", tz="Europe/Berlin"),
    "numbers": pd.RangeIndex(400),
}


@pytest.mark.parametrize("step", [1, 2, 5])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_horizons_and_overlaps_on_any_calendar(calendar, step):
    table = cross_validation(5, step, 70, series=2, dates=CALENDARS[calendar])
    result = wn.screen(table.sample(frac=1, random_state=0))
    frame = result.to_frame()
    assert frame["horizon"].tolist() == [1, 2, 3, 4, 5] * 2
    assert frame["nobs"].tolist() == [70] * 10
    assert frame["tested"].all()
    overlaps = [result.residuals("s0", horizon=h).model.horizon for h in range(1, 6)]
    assert overlaps == [-(-h // step) for h in range(1, 6)]


def test_a_horizon_is_picked_from_cutoffs_and_declared_without_them():
    table = cross_validation(4, 1, 150, series=5)
    picked = frame_of(table, horizon=4)
    plain = table.iloc[3::4].drop(columns="cutoff")
    assert_frame_equal(frame_of(plain, horizon=4, models="walk"), picked)
    assert not picked["flagged"].any()
    assert frame_of(plain, models="walk")["flagged"].all()


SPOILED = [
    ("too short", lambda x: x[:5]),
    ("too short", lambda x: x[:1]),
    ("too short", lambda x: x.assign(y=np.nan)),
    ("constant", lambda x: x.assign(y=x["AutoARIMA"] + 0.1)),
    ("gaps", lambda x: x.drop(x.index[30])),
    ("gaps", lambda x: x.assign(y=x["y"].where(x.index != x.index[30]))),
    ("repeated date", lambda x: pd.concat([x, x[30:31]])),
    ("missing date", lambda x: x.assign(ds=x["ds"].where(x.index != x.index[30]))),
    ("infinite value", lambda x: x.assign(y=x["y"].where(x.index != x.index[30], np.inf))),
]


@pytest.mark.parametrize("convert", [pd.DataFrame, in_polars])
@pytest.mark.parametrize("freq", ["MS", "D", "B"])
@pytest.mark.parametrize(("fault", "spoil"), SPOILED)
def test_a_bad_series_gets_its_reason_and_the_rest_are_tested(fault, spoil, freq, convert):
    table = fitted_table(freq=freq).drop(columns="Naive")
    first, second, third = (rows for _, rows in table.groupby("unique_id"))
    result = wn.screen(convert(pd.concat([first, spoil(second), third])))
    frame = result.to_frame()
    assert frame["tested"].tolist() == [True, False, True]
    assert (frame["fault"][1], frame["flagged"][1]) == (fault, False)
    assert_allclose(frame["pvalue"][[0, 2]], frame_of(table)["pvalue"][[0, 2]])
    assert f"Not tested, {fault} (s1)" in str(result)


def test_rows_without_an_id_are_a_series_of_their_own():
    table = TABLE.assign(unique_id=[None] * 60 + TABLE["unique_id"].tolist()[60:])
    for data in (
        table,
        in_polars(TABLE).with_columns(in_polars(TABLE)["unique_id"].replace("s0", None)),
    ):
        assert frame_of(data)["nobs"].sum() == 2 * len(TABLE)


def test_a_screen_that_tests_nothing_warns():
    with pytest.warns(wn.CalibrationWarning, match="n_windows"):
        result = wn.screen(cross_validation(6, 6, 3))
    assert len(result.to_frame()) == 6
    with pytest.raises(wn.DataError, match="nothing to plot"):
        result.plot()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLE, {"fdr": 5}, "fdr"),
        (TABLE, {"horizon": 0}, "horizon"),
        (TABLE, {"period": 1.5}, "period"),
        (TABLE, {"n_jobs": 0}, "n_jobs"),
        (TABLE, {"id_col": "shop"}, "no column 'shop'"),
        (TABLE, {"models": ["ETS"]}, "no column 'ETS'"),
        (TABLE.drop(columns="ds"), {}, "time_col"),
        (cross_validation().drop(columns="y"), {}, "target_col"),
        (cross_validation(), {"horizon": 9}, "1, 2, 3, 4"),
        (WIDE, {"models": "a"}, "Leave it out"),
        ({}, {}, "empty"),
        (object(), {}, "unsupported"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wn.screen(data, **options)


def test_ids_stay_text():
    result = wn.screen(pd.DataFrame(WIDE[:, :3] + 2, columns=NAMES))
    summary = result.summary()
    assert "&lt;b&gt;oil_%" in summary.as_html()
    assert r"oil\_\%" in summary.as_latex()
    assert "'=A1" in summary.as_csv()
    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert {ax.get_title("left").partition(",")[0] for ax in figure.axes[::2]} == set(NAMES)
    assert len(result.plot("pvalues").axes[0].lines) >= 3


def test_the_pickle_holds_only_plain_values():
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert module == "wn_diagnostics" or module.startswith("numpy")
            return super().find_class(module, name)

    result = wn.screen(TABLE)
    restored = Plain(io.BytesIO(pickle.dumps(result))).load()
    assert_frame_equal(restored.to_frame(), result.to_frame())
    assert str(restored) == str(result)


def test_the_result_shares_no_memory_with_the_caller():
    errors = np.asfortranarray(WIDE[:, :2].copy())
    result = wn.screen(errors)
    errors[:] = 0
    frame = result.to_frame()
    frame.loc[:, "pvalue"] = 0.0
    assert_allclose(result.residuals("y2").values[:, 0], WIDE[:, 1])
    assert result.to_frame()["pvalue"].min() > 0


@doubtful
def test_one_series_is_handed_on():
    result = wn.screen(TABLE)
    rows = TABLE[TABLE["unique_id"] == "s1"]
    residuals = result.residuals("s1", "AutoARIMA")
    assert_allclose(residuals.values[:, 0], rows["y"] - rows["AutoARIMA"])
    assert residuals.index.tolist() == rows["ds"].tolist()
    assert "Naive" in str(result.diagnose("s1", n_resamples=199, rng=0))
    with pytest.raises(wn.OptionError, match="Unknown series 's9'"):
        result.diagnose("s9")


def test_the_budget_bounds_the_work_and_leaves_the_result(small_budget):
    errors = np.tile(WIDE, 5)
    tracemalloc.start()
    small = frame_of(errors, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6 + 2 * errors.nbytes
    with pytest.raises(wn.ResourceLimitError):
        wn.screen(WIDE.ravel())
    wn.set_memory_budget(1e9)
    assert_frame_equal(small, frame_of(errors), rtol=1e-9)


def test_threads_and_a_dask_cluster_give_the_same_table(small_budget):
    expected = frame_of(WIDE, n_jobs=1)
    assert_frame_equal(frame_of(WIDE, n_jobs=2), expected, check_exact=True)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        assert_frame_equal(frame_of(WIDE), expected, check_exact=True)


def test_a_series_that_was_not_tested_does_not_pass_diagnose_quietly():
    result = wn.screen(fitted_table([60, 6, 60]).drop(index=30), models="AutoARIMA")
    for series, reason in [("s0", "missing inside the sample"), ("s1", "needs at least 8 errors")]:
        with pytest.warns(wn.CalibrationWarning) as caught:
            result.diagnose(series, n_resamples=99, rng=0)
        assert any(reason in str(each.message) for each in caught)


def test_a_missing_date_stays_missing_in_the_residuals():
    result = wn.screen(TABLE.assign(ds=TABLE["ds"].where(TABLE.index != 3)))
    assert result.residuals("s0").index.isna().sum() == 1


@pytest.mark.parametrize(("period", "status"), [(None, "fail"), (1, "not applicable")])
def test_the_period_of_the_screen_goes_to_diagnose(period, status):
    dates = pd.date_range("2000-01-01", periods=100, freq="MS")
    errors = pd.DataFrame({"a": WIDE[:, 0] + 5 * (dates.month == 12)}, dates)
    report = wn.screen(errors, period=period).diagnose("a", rng=0)
    assert report["seasonal"].status == status


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_shift_in_the_errors_is_not_called_a_season(horizon):
    rows = np.arange(100)[:, None]
    errors = pd.DataFrame(WIDE).rolling(horizon).mean()

    def seasonal_share(fault):
        frame = frame_of(errors + fault, period=12, horizon=horizon)
        return (frame.loc[frame["flagged"], "fault"] == "season").mean()

    assert seasonal_share(np.where(rows < 50, -0.7, 0.7)) < 0.1
    assert seasonal_share(1.5 * np.sin(rows * np.pi / 6)) > 0.9
