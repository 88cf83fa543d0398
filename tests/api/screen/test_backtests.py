"""Backtests as their packages write them give the results of the same tables in clean form."""

import numpy as np
import pandas as pd
import pytest
from forecast_tables import calendar_backtest, cross_validation, fitted_table, in_polars
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import wn_diagnostics as wn
from wn_diagnostics._tables import hidden_season

LIBRARIES = pytest.mark.parametrize("convert", [pd.DataFrame, in_polars])
WEEKDAYS = pd.bdate_range("2018-01-01", periods=700)
TRADING_DAYS = WEEKDAYS.delete(np.arange(3, 700, 23))
HOURS = pd.date_range("2021-01-04", periods=1500, freq="60min")
MONTHS = pd.date_range("2005-01-01", periods=130, freq="MS")
QUARTERS = pd.date_range("1980-01-01", periods=130, freq="QS")
# The dates, and the days between cutoffs and in a window.
CALENDARS = {
    "weekdays": (WEEKDAYS, 5, 10),
    "every cutoff on a Sunday": (WEEKDAYS, 7, 12),
    "a cutoff on every day": (WEEKDAYS, 1, 3),
    "windows apart": (WEEKDAYS, 10, 5),
    "cutoffs at noon": (WEEKDAYS, 4.5, 9),
    "holidays": (TRADING_DAYS, 4, 8),
    "office hours": (HOURS[(HOURS.hour // 4 == 3) & (HOURS.day_of_week < 5)], 0.5, 1),
    "months": (MONTHS, 365.2425 / 12, 92),
    "month ends": (MONTHS - pd.Timedelta(days=1), 30, 92),
    "half months": (MONTHS, 15.5, 62),
    "quarters": (QUARTERS, 365.2425 / 4, 365),
}


def assert_same_results(table, clean):
    assert_frame_equal(wn.screen(table).to_frame(), wn.screen(clean).to_frame())
    found, expected = (wn.get_residuals(x) for x in (table, clean))
    assert found.model.series_horizons == expected.model.series_horizons
    assert (found.names, list(found.index)) == (expected.names, list(expected.index))
    assert_allclose(found.values, expected.values)


def with_cutoffs_on_rows(table, dates):
    """Each cutoff moved back to a date of the series, and of two equal ones the later."""
    last_known = table["cutoff"].map(lambda cutoff: dates[dates <= cutoff][-1])
    is_latest = table["cutoff"] == table.groupby(last_known)["cutoff"].transform("max")
    return table.assign(cutoff=last_known)[is_latest]


@LIBRARIES
@pytest.mark.parametrize("name", CALENDARS)
def test_steps_count_the_rows_after_a_cutoff(name, convert):
    dates, period, horizon = CALENDARS[name]
    table = calendar_backtest(dates, period, horizon, 90)
    clean = with_cutoffs_on_rows(table, dates)
    assert_same_results(convert(table.sample(frac=1, random_state=0)), clean)
    result = wn.screen(convert(table))
    steps = clean.groupby("cutoff").cumcount() + 1
    assert result.to_frame()["horizon"].tolist() == sorted(set(steps))
    assert set(result.to_frame()["fault"]) <= {"", "too short"}
    for step, rows in clean.groupby(steps):
        errors = result.residuals("y", horizon=step)
        assert_allclose(errors.values[:, 0], rows["y"] - rows["yhat"])
        unknown = [np.sum(rows["ds"].iloc[:k] > x) for k, x in enumerate(rows["cutoff"])]
        assert errors.model.horizon == max(unknown) + 1


@LIBRARIES
@pytest.mark.parametrize("name", ["weekdays", "months"])
def test_the_test_and_the_diagnosis_of_calendar_cutoffs(name, convert):
    dates, period, horizon = CALENDARS[name]
    table = calendar_backtest(dates, period, horizon, 120)
    clean = with_cutoffs_on_rows(table, dates)
    found, expected = (wn.diagnose(x, n_resamples=99, rng=0) for x in (convert(table), clean))
    assert_frame_equal(found.to_frame(), expected.to_frame())
    stale = table.assign(yhat=table["yhat"].shift(60)).dropna()
    assert wn.test_whiteness(convert(stale), n_resamples=99, rng=0).conclusion == "reject"


def test_notes_say_what_was_left_out():
    table = calendar_backtest(WEEKDAYS, 1, 10, 70)
    repeats = table["cutoff"].nunique() - with_cutoffs_on_rows(table, WEEKDAYS)["cutoff"].nunique()
    residuals = wn.get_residuals(table)
    for notes in (residuals.notes, wn.screen(table).notes):
        assert f"Left out {repeats} windows" in " ".join(notes)
    assert residuals.names[-1] == "yhat h=6"
    assert "end after 6 steps" in " ".join(residuals.notes)


def test_each_series_has_its_own_holidays():
    tables = [calendar_backtest(dates, 5, 10, 90) for dates in (WEEKDAYS, TRADING_DAYS)]
    both = pd.concat(table.assign(unique_id=at) for at, table in enumerate(tables))
    alone = [wn.screen(table).to_frame()["pvalue"] for table in tables]
    assert_allclose(wn.screen(both).to_frame()["pvalue"], np.concatenate(alone))


@pytest.mark.parametrize("dates", [WEEKDAYS, MONTHS])
def test_windows_that_were_cut_to_a_range_of_dates_all_stay(dates):
    table = cross_validation(4, 1, 60, dates=dates)
    residuals = wn.get_residuals(table[table["ds"].between(dates[6], dates[55])])
    assert residuals.values.shape == (50, 4)
    assert not [note for note in residuals.notes if "eft out" in note]


@pytest.mark.parametrize("dates", [WEEKDAYS, MONTHS])
def test_a_row_missing_inside_a_window_is_a_gap(dates):
    table = cross_validation(4, 1, 60, dates=dates).drop(index=101)
    assert wn.screen(table).to_frame()["fault"].eq("gaps").tolist() == [False, True, False, False]
    with pytest.raises(wn.MissingDataError, match="h=2"):
        wn.get_residuals(table)


@LIBRARIES
@pytest.mark.parametrize("read", [wn.screen, lambda x: wn.test_whiteness(x, n_resamples=99, rng=0)])
@pytest.mark.parametrize(
    ("design", "field", "kind"),
    [
        (CALENDARS["months"], "month", "month"),
        (CALENDARS["holidays"], "day_of_week", "day of the week"),
        ((HOURS, 1.7 / 24, 0.2), "hour", "hour"),
    ],
)
def test_a_season_that_uneven_cutoffs_may_hide_warns(design, field, kind, read, convert):
    table = calendar_backtest(*design, 120)
    seasons = getattr(table["ds"].dt, field)
    steps = table.groupby("cutoff").cumcount()
    # Without the differences that chance leaves between the seasons.
    table["y"] -= (table["y"] - table["yhat"]).groupby([seasons, steps]).transform("mean")
    assert "differ by" not in " ".join(read(convert(table)).notes)
    season = 4 * (seasons % 2)
    with pytest.warns(wn.CalibrationWarning, match=f"differ by {kind},"):
        read(convert(table.assign(y=table["y"] + season)))


def test_the_seasons_are_compared_as_in_scipy():
    errors = np.random.default_rng(0).standard_normal(120).round(1)
    errors[7] = np.nan
    runs = np.arange(120) // 60
    seasons = np.arange(120) % 7
    expected = []
    for run in (0, 1):
        rows = (runs == run) & ~np.isnan(errors)
        ranks = stats.rankdata(errors[rows])
        expected.append(stats.f_oneway(*(ranks[seasons[rows] == k] for k in range(7))).pvalue)
    assert_allclose(hidden_season._pvalues(errors, runs, seasons), expected)


def test_uneven_cutoffs_are_tested_with_a_note():
    table = cross_validation(4, 1, 60)
    uneven = wn.screen(table.drop(index=range(100, 104)))
    assert uneven.to_frame()["nobs"].tolist() == [59] * 4
    assert uneven.to_frame()["tested"].all()
    assert "cutoffs are unevenly spaced. One lag is" in " ".join(uneven.notes)
    assert "cutoffs are unevenly spaced. One lag is" not in " ".join(wn.screen(table).notes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: pd.concat([x, x[8:12]]), "one row for each date and cutoff"),
        (lambda x: x.assign(ds=x["ds"].mask(x.index == 9)), "missing or unreadable"),
        (lambda x: x.assign(cutoff=x["cutoff"].mask(x.index == 236)), "missing or unreadable"),
    ],
)
@pytest.mark.parametrize("dates", [WEEKDAYS, MONTHS])
def test_a_spoiled_row_is_not_left_out_quietly(spoil, message, dates):
    with pytest.raises(wn.DataError, match=message):
        wn.get_residuals(spoil(cross_validation(4, 1, 60, dates=dates)))


SPELLINGS = {
    "upper": str.upper,
    "lower": str.lower,
    "title": str.title,
    "spaces": lambda name: f" {name}\xa0",
    "byte-order mark": lambda name: "\ufeff" + name.replace("unique_", "Unique "),
}
BACKTEST = cross_validation(2, 1, 60, series=2).rename(columns={"walk": "Naive"})
FITTED = fitted_table([60]).drop(columns=["unique_id", "Naive"])
TABLES = {
    "statsforecast": BACKTEST.assign(**{"Naive-lo-80": -9.0, "Naive-hi-80": 9.0}),
    "mlforecast": FITTED.rename(columns={"AutoARIMA": "LGBMRegressor"}).assign(h=2, fold=0),
    "prophet": FITTED.rename(columns={"AutoARIMA": "yhat"}).assign(yhat_lower=0, trend=1.0),
    "one series": FITTED.reset_index(),
}


@pytest.mark.parametrize("convert", [pd.DataFrame, in_polars, lambda x: x.to_dict("list")])
@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_case_and_spaces_of_headers_do_not_matter(spelling, form, convert):
    clean = TABLES[form]
    table = convert(clean.rename(columns=SPELLINGS[spelling]))
    found, expected = (wn.get_residuals(x) for x in (table, clean))
    assert_allclose(found.values, expected.values)
    assert [x.lower() for x in found.names] == [x.lower() for x in expected.names]
    assert (found.model.horizon, found.model.warnings) == (expected.model.horizon, ())
    assert_frame_equal(*(wn.screen(x).to_frame().drop(columns="model") for x in (table, clean)))


def test_arguments_may_spell_a_header_either_way():
    table = BACKTEST.rename(columns={"ds": "DS", "y": "Y ", "Naive": " Naive"})
    before = table.copy()
    expected = wn.screen(BACKTEST).to_frame()
    for options in (
        {"time_col": "DS", "target_col": "Y ", "models": " Naive"},
        {"models": "naive"},
    ):
        assert_frame_equal(wn.screen(table, **options).to_frame(), expected)
    assert_frame_equal(table, before)


def test_an_exact_header_comes_first_and_two_inexact_ones_are_refused():
    table = BACKTEST.assign(Y="text")
    assert_same_results(table, BACKTEST)
    with pytest.raises(wn.DataError, match="'y' is a duplicate"):
        wn.screen(table.rename(columns={"y": "y "}))


def test_series_that_are_called_ds_and_y_stay_series():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), columns=["DS", "Y", "C "])
    assert wn.get_residuals(wide).names == ("DS", "Y", "C ")
    assert wn.screen(wide).to_frame()["series"].tolist() == ["DS", "Y", "C "]


# The default aliases in statsforecast/models.py, version 2.1.1.
@pytest.mark.parametrize("name", ["SeasESOpt", "SeasonalES", "SESOpt", "SeasWA", "CSP-Adaptive"])
def test_a_default_alias_marks_forecasts(name):
    residuals = wn.get_residuals(FITTED.rename(columns={"AutoARIMA": name}))
    assert (residuals.names, residuals.model.warnings) == ((name,), ())


def test_an_extra_regressor_is_no_model():
    assert wn.get_residuals(TABLES["prophet"].assign(extra_regressor=1.0)).names == ("yhat",)


def with_folds(table):
    folds = table.groupby("unique_id")["cutoff"].rank(method="dense").astype(int) - 1
    return table.assign(fold=folds).drop(columns="cutoff")


@LIBRARIES
@pytest.mark.parametrize("step", [1, 2, 4, 6])
@pytest.mark.parametrize("dates", [WEEKDAYS, TRADING_DAYS, None, pd.RangeIndex(400)])
def test_a_fold_acts_as_a_cutoff(dates, step, convert):
    clean = cross_validation(4, step, 50, series=2, dates=dates)
    # The data end inside the last fold.
    clean = clean[clean["ds"] < clean["ds"].max()]
    assert_same_results(convert(with_folds(clean)), clean)


FOLD_LABELS = {
    "text": lambda x: x.assign(fold="fold " + x["fold"].astype(str)),
    "backwards": lambda x: x.assign(fold=-x["fold"]).sort_values(["unique_id", "y"]),
    "header": lambda x: x.rename(columns={"fold": "Fold "}),
    "steps": lambda x: x.assign(h=np.arange(len(x)) % 3 + 1),
    "training rows": lambda x: pd.concat([x[:1].assign(ds=MONTHS[0], fold=np.nan), x]),
}


@LIBRARIES
@pytest.mark.parametrize("form", FOLD_LABELS)
def test_any_label_marks_a_fold(form, convert):
    clean = cross_validation(3, 3, 40, series=2)
    assert_same_results(convert(FOLD_LABELS[form](with_folds(clean))), clean)


@LIBRARIES
def test_the_diagnosis_of_folds(convert):
    clean = cross_validation(3, 3, 60)
    table = convert(with_folds(clean))
    found, expected = (wn.diagnose(x, n_resamples=99, rng=0) for x in (table, clean))
    assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "from one cutoff" in " ".join(wn.test_whiteness(table, n_resamples=99, rng=0).notes)


@pytest.mark.parametrize(
    "marks", [{"fold": np.arange(60)}, {"fold": 7}, {"fold": np.arange(60) // 5, "h": 1}]
)
def test_folds_of_one_step_forecasts_are_no_cutoffs(marks):
    assert_same_results(FITTED.assign(**marks), FITTED)


@pytest.mark.parametrize("read", [wn.get_residuals, wn.screen])
@pytest.mark.parametrize("slide", [0, 1])
def test_folds_of_fitted_values_are_no_cutoffs(read, slide):
    table = pd.concat(FITTED[slide * fold : 40 + fold].assign(fold=fold) for fold in range(12))
    with pytest.raises(wn.DataError, match="rows of one fold"):
        read(table)


@pytest.mark.parametrize("read", [wn.get_residuals, wn.screen])
def test_rolling_fitted_values_of_several_horizons_are_no_cutoffs(read):
    # As mlforecast 1.1 writes them with input_size and max_horizon.
    parts = [FITTED[k : k + 20].assign(fold=k, h=h) for k in range(0, 40, 4) for h in (1, 2)]
    with pytest.raises(wn.DataError, match="rows of one fold"):
        read(pd.concat(parts))


@pytest.mark.parametrize("windows", [1, 3])
def test_the_folds_of_skforecast_are_never_fitted_values(windows):
    table = with_folds(cross_validation(60, 1, windows)).rename(columns={"walk": "pred"})
    with pytest.raises(wn.InsufficientDataError, match="from one cutoff"):
        wn.test_whiteness(table)


def test_too_few_folds_say_how_they_were_read():
    with pytest.raises(wn.InsufficientDataError, match="drop 'fold'"):
        wn.get_residuals(FITTED.assign(fold=np.arange(60) // 20))


@pytest.mark.parametrize("index_name", [None, "datetime"])
@pytest.mark.parametrize("series", [1, 2])
def test_the_table_of_skforecast_needs_only_the_actual_values(series, index_name):
    # The form in skforecast/model_selection/_validation.py, version 0.26.
    clean = cross_validation(3, 2, 40, series=series).rename(columns={"walk": "pred"})
    table = with_folds(clean).set_index("ds").rename_axis(index_name)
    table = table.rename(columns={"unique_id": "level"})
    table[["lower_bound", "upper_bound", "q_0.9", "pred_boot_0"]] = [-9.0, 9.0, 5.0, 0.0]
    if series == 1:
        table = table.drop(columns="level")
        clean = clean.drop(columns="unique_id")
    assert_same_results(table, clean)
    assert_same_results(table.reset_index(), clean)
    assert_same_results(in_polars(table.reset_index()), clean)
    assert table.index.name == index_name
    with pytest.raises(wn.DataError, match="no column 'y'"):
        wn.screen(table.drop(columns="y"))


@LIBRARIES
@pytest.mark.parametrize("read", [wn.test_whiteness, wn.screen])
@pytest.mark.parametrize(
    ("table", "column"),
    [
        (BACKTEST, "y"),
        (BACKTEST, "Naive"),
        (BACKTEST.assign(mine=BACKTEST["Naive"]), "mine"),
        (fitted_table()[["unique_id", "ds", "y"]].rename(columns={"y": "error"}), "error"),
        (fitted_table()[["unique_id", "ds", "y"]].set_axis(["shop", "day", "e"], axis=1), "e"),
    ],
)
def test_text_among_numbers_is_named(table, column, read, convert):
    cells = table[column].astype(str).tolist()
    cells[17] = "#DIV/0!"
    cells[30] = "none"
    with pytest.raises(wn.DataError, match=f"'{column}' has '#DIV/0!' in row .*(17|2005-10)"):
        read(convert(table.assign(**{column: cells})))


def test_labels_that_are_mostly_numbers_are_no_models():
    assert_same_results(FITTED.assign(postcode=["0150"] * 59 + ["N1"]), FITTED)


WALKS = cross_validation(1, 1, 80, series=3).drop(columns="cutoff")
UNNAMED = WALKS.rename(columns={"y": "target", "walk": "mean"})


@LIBRARIES
@pytest.mark.parametrize("read", [lambda x: wn.test_whiteness(x, "zero_mean"), wn.screen])
@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
@pytest.mark.parametrize(
    "table",
    [
        UNNAMED,
        UNNAMED.sample(frac=1, random_state=0),
        UNNAMED.rename(columns={"unique_id": "item_id", "ds": "timestamp"}),
        UNNAMED.assign(unique_id=np.arange(240) // 80, ds=np.arange(240) % 80),
        UNNAMED[:80].drop(columns="unique_id"),
    ],
)
def test_two_columns_that_track_each_other_warn(table, read, convert):
    with pytest.warns(wn.AmbiguousTableWarning, match="'target' and 'mean' track each other"):
        read(convert(table))


NOISE = np.random.default_rng(1).standard_normal((2, 240))


@pytest.mark.parametrize(
    "table",
    [
        WALKS[["unique_id", "ds"]].assign(a=NOISE[0], b=NOISE[0] + 0.1 * NOISE[1]),
        WALKS[["unique_id", "ds"]].assign(a=100 + NOISE[0], b=100 + NOISE[1]),
        UNNAMED[:80].drop(columns="unique_id").rename(columns={"ds": "date"}),
    ],
    ids=["residuals of two models", "unrelated levels", "wide"],
)
def test_other_pairs_of_columns_do_not_warn(table):
    assert wn.get_residuals(table).model.warnings == ()
    assert "track" not in " ".join(wn.screen(table).notes)


def test_uneven_cutoffs_without_one_step_errors_are_not_searched_for_a_season():
    table = cross_validation(3, 1, 120)[2::3].drop(index=152)
    table["y"] += 4 * (table["ds"].dt.month % 2)
    screen = wn.screen(table)
    assert "seasonality may be missed" in " ".join(screen.notes)
    assert "differ by" not in " ".join(screen.notes)
