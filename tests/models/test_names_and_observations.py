"""A statsmodels fit, and whatever is passed beside it, is read by its own names and dates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from support import normal

import wn_diagnostics as wn
from wn_diagnostics.extend import changes

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)
MONTHS = pd.date_range("1990", periods=200, freq="MS")


def run_code(spec, fit):
    variables = {"fit": fit}
    exec(spec.code(), variables)
    return variables["new_fit"]


def three_series():
    table = pd.DataFrame(normal(200, 3), MONTHS, ["a", "b", "c"]).add([0, 10, 20])
    return table.assign(c=lfilter([1], [1, 0, 0, -0.7], table["c"] - 20) + 20)


def test_a_reordered_var_blames_the_right_series():
    fit = sm.tsa.VAR(three_series()).fit(1).reorder(["c", "a", "b"])
    advice = wn.diagnose(fit, rng=0, n_resamples=99).advice
    assert (advice.series, advice.lag) == ("c", 3)
    assert advice.apply(fit).names == ["c", "a", "b"]


@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
def test_a_reordered_var_keeps_its_order(container):
    first = sm.tsa.VAR(container(three_series())).fit(2)
    fit = first.reorder([2, 0, 1])
    residuals = wn.get_residuals(fit)
    assert list(residuals.names) == fit.names
    assert residuals.values == pytest.approx(np.asarray(first.resid)[:, [2, 0, 1]])
    spec = residuals.model.specification
    assert spec.lost_part is None
    expected = first.forecast(first.endog, 2)[:, [2, 0, 1]]
    assert spec.forecast(fit, 2, None)[fit.names].to_numpy() == pytest.approx(expected)
    assert run_code(spec.changed(changes.AddLag(3)), fit).names == fit.names


def test_a_reordered_svar_is_its_reduced_form():
    a = np.array([[1, 0, 0], ["E", 1, 0], ["E", "E", 1]])
    fit = sm.tsa.SVAR(three_series().to_numpy(), "A", A=a).fit(maxlags=1).reorder([2, 0, 1])
    assert run_code(wn.get_residuals(fit).model.specification, fit).names == ["y3", "y1", "y2"]


def test_a_reordering_that_spoils_the_fit_is_refused():
    fit = sm.tsa.VAR(normal(100, 2), normal(100, 1, seed=1)).fit(1, trend="n")
    with pytest.raises(wn.DataError, match="lost this VAR's exogenous"):
        wn.get_residuals(fit.reorder([1, 0]))
    with pytest.raises(wn.DataError, match="a series twice"):
        wn.get_residuals(sm.tsa.VAR(normal(100, 2)).fit(1).reorder([0, 0]))


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_vecm_takes_exog_coint_from_its_last_rows(container):
    walk = np.cumsum(normal(160))
    levels = pd.DataFrame({"a": walk, "b": walk + normal(160, seed=1)})
    levels.iloc[:2] = np.nan
    options = {"exog_coint": container(normal(160, 1, seed=2)), "missing": "drop"}
    fit = sm.tsa.VECM(levels.set_axis(MONTHS[:160]), deterministic="co", **options).fit()
    spec = wn.get_residuals(fit).model.specification
    assert run_code(spec, fit).resid == pytest.approx(fit.resid)
    assert spec.changed(changes.AddLag(2)).fit().k_ar == 3
    assert not wn.get_residuals(fit).model.warnings
    shifted = sm.tsa.VECM(levels.to_numpy()[::-1], **options).fit()
    assert "belong to other dates" in str(wn.get_residuals(shifted).model.warnings)


def panel_on(*indexes):
    errors = normal(len(indexes[0]))
    return [sm.tsa.AutoReg(pd.Series(errors, index), 0).fit() for index in indexes]


@pytest.mark.parametrize(
    "offset",
    [
        *(pd.offsets.QuarterEnd(startingMonth=month) for month in (1, 3, 11, 12)),
        *(pd.offsets.YearEnd(month=month) for month in (3, 6, 12)),
        pd.offsets.Week(weekday=4),
    ],
    ids=lambda offset: offset.rule_code,
)
def test_a_period_and_its_first_or_last_day_are_one_observation(offset):
    periods = pd.period_range("1950", periods=40, freq=offset)
    first, last = (periods.to_timestamp(how=how).normalize() for how in ("start", "end"))
    pairs = [(periods, last), (first, periods)]
    for indexes in pairs + ([] if offset.rule_code.startswith("W") else [(first, last)]):
        values = wn.get_residuals(panel_on(*indexes)).values
        assert len(values) == 40
        assert np.array_equal(values[:, 0], values[:, 1])


def last_days(periods):
    return periods.to_timestamp(how="end").normalize()


@pytest.mark.parametrize("labels", [pd.PeriodIndex, last_days])
@pytest.mark.parametrize(
    ("offset", "end"),
    [
        (pd.offsets.QuarterEnd(startingMonth=1), "1951-01"),
        (pd.offsets.QuarterEnd(startingMonth=11), "1950-11"),
        (pd.offsets.YearEnd(month=1), "1951-01"),
        (pd.offsets.YearEnd(month=6), "1950-06"),
    ],
)
def test_fiscal_periods_are_matched_by_overlap_in_either_order(offset, end, labels):
    fiscal = pd.period_range(end, periods=40, freq=offset)
    calendar = pd.period_range("1950-12", periods=40, freq=type(offset)())
    for indexes in ((fiscal, calendar), (calendar, fiscal)):
        residuals = wn.get_residuals(panel_on(*map(labels, indexes)))
        assert len(residuals.values) == 40
        assert "different calendars" in str(residuals.model.warnings)


def test_the_middle_and_the_end_of_a_fiscal_quarter_are_one_observation():
    ends = last_days(pd.period_range("1950Q1", periods=40, freq="Q-JAN"))
    middles = (ends.to_period("M") - 1).to_timestamp()
    residuals = wn.get_residuals(panel_on(middles, ends))
    assert len(residuals.values) == 40
    assert not residuals.model.warnings


def test_overlapping_fiscal_calendars_warn():
    indexes = [pd.period_range("1950Q1", periods=40, freq=name) for name in ("Q-DEC", "Q-NOV")]
    residuals = wn.get_residuals(panel_on(*indexes))
    assert len(residuals.values) == 40
    assert "different calendars (Q-DEC, Q-NOV)" in str(residuals.model.warnings)
    indexes[1] = indexes[0].asfreq("Q-JUN")
    assert not wn.get_residuals(panel_on(*indexes)).model.warnings


@pytest.mark.parametrize("columns", [(), (2,)])
def test_a_remainder_is_centred_on_zero(columns):
    y = (50 + 3 * np.sin(np.arange(144) * np.pi / 6) + normal(*columns, 144)).T
    for form, centre in [("additive", 0), ("multiplicative", 1)]:
        parts = sm.tsa.seasonal_decompose(y, form, period=12)
        assert np.squeeze(wn.get_residuals(parts).values) == pytest.approx(
            parts.resid[6:-6] - centre
        )
        assert wn.test_whiteness(parts, "zero_mean").pvalue > 0.05


def test_a_markov_regression_has_no_lags_whatever_its_order():
    y = normal(200) + 3 * (np.arange(200) // 50 % 2)
    params = [0.95, 0.05, 0, 3, 1]
    plain, ordered = (
        wn.get_residuals(sm.tsa.MarkovRegression(y, 2, order=order).smooth(params))
        for order in (0, 2)
    )
    assert ordered.model_df == 0
    assert ordered.notes == plain.notes
    assert np.array_equal(ordered.values, plain.values)


@pytest.mark.parametrize("idiosyncratic_ar1", [True, False])
def test_the_observation_that_em_fits_exactly_is_dropped(macro, idiosyncratic_ar1):
    model = sm.tsa.DynamicFactorMQ(macro[:60], idiosyncratic_ar1=idiosyncratic_ar1)
    fit = model.fit(disp=False, maxiter=5)
    assert wn.get_residuals(fit).index.equals(macro.index[1:60])
    if idiosyncratic_ar1:
        assert wn.get_residuals(fit.append(macro[60:70])).index.equals(macro.index[1:70])
    assert wn.get_residuals(fit.extend(macro[60:90])).index.equals(macro.index[60:90])
    plain = model.fit(disp=False, maxiter=2, em_initialization=False)
    assert wn.get_residuals(plain).index.equals(macro.index[:60])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("remove_bias", [False, True])
def test_a_damped_multiplicative_trend_is_forecast_from_its_final_state(remove_bias):
    y = 50 + 0.3 * np.arange(40) + normal(40)
    start = {"initialization_method": "known", "initial_level": 50, "initial_trend": 1.01}
    model = sm.tsa.ExponentialSmoothing(y, trend="mul", damped_trend=True, **start)
    weights = {"smoothing_level": 0.1, "smoothing_trend": 0.01, "damping_trend": 0.9}
    fit = model.fit(**weights, optimized=False, remove_bias=remove_bias)
    # Hyndman et al. (2008), Table 2.1: the level times the trend to the power phi + ... + phi^h.
    expected = fit.level[-1] * fit.trend[-1] ** np.array([0.9, 0.9 + 0.81])
    expected += remove_bias * fit.resid.mean()
    assert wn.get_residuals(fit).model.specification.forecast(fit, 2, None) == pytest.approx(
        expected
    )


def standardized(fit, conditional_cov):
    return wn.get_residuals(fit, conditional_cov=conditional_cov)


def test_a_dated_variance_is_matched_by_its_dates():
    fit = sm.tsa.AutoReg(pd.Series(normal(200), MONTHS), 2).fit()
    variance = pd.Series(np.exp(normal(200, seed=1)), MONTHS)
    expected = standardized(fit, variance.to_numpy()[2:]).values
    as_text = variance.set_axis(MONTHS.astype(str))
    for given in (variance, variance[::-1], variance.to_period("M"), variance.to_frame(), as_text):
        assert np.array_equal(standardized(fit, given).values, expected)
    # The same number of rows, on earlier dates.
    assert standardized(fit, variance[:-2]).values == pytest.approx(expected[:-2])
    with pytest.raises(wn.DataError, match="none of the residuals' dates"):
        standardized(fit, variance.shift(500, freq="MS"))
    with pytest.raises(wn.DataError, match="duplicate date 1990-01-01"):
        standardized(fit, pd.concat([variance, variance[:1]]))


def test_a_numbered_variance_is_matched_by_number_only_if_it_has_them_all():
    fit = sm.tsa.AutoReg(normal(200), 2).fit()
    variance = np.exp(normal(200, seed=1))
    expected = standardized(fit, variance[2:]).values
    for given in (variance, variance[2:], pd.Series(variance)[:1:-1]):
        assert np.array_equal(standardized(fit, pd.Series(given)).values, expected)


def test_an_unreadable_conditional_cov_is_named_as_the_cause():
    data = three_series()[:60].set_axis(MONTHS[:60])
    cov = data.ewm(span=30).cov()
    for given in (cov.swaplevel(), cov.rename(index=str.upper, level=1)):
        with pytest.raises(wn.DataError, match="row for each date and series"):
            standardized(data, given)
    for given in ({date: cov.loc[date] for date in data.index}, cov.reset_index()):
        with pytest.raises(wn.DataError, match="holds only numbers"):
            standardized(data, given)
    undated = pd.Series(1.0, data.index.where(np.arange(60) != 5))
    with pytest.raises(wn.DataError, match="unreadable date at position 5"):
        standardized(data["a"], undated)


def test_a_pandas_table_of_covariances_is_matched_by_dates_and_names():
    data = three_series()
    fit = sm.tsa.VAR(data).fit(5)
    expected = standardized(fit, data.ewm(span=30).cov().to_numpy().reshape(-1, 3, 3)[5:])
    found = standardized(fit, data[["c", "a", "b"]].ewm(span=30).cov())
    assert found.values == pytest.approx(expected.values)
    with pytest.raises(wn.DataError, match="a column for each of 'a', 'b', 'c'"):
        standardized(fit, data[["a", "b"]].ewm(span=30).cov())


def test_repeated_trials_are_sent_to_table_and_screen():
    fits = [sm.tsa.VAR(normal(60, 2, seed=seed)).fit(1) for seed in range(3)]
    for data in (fits, dict(enumerate(fits)), np.stack([fit.resid for fit in fits])):
        with pytest.raises(
            (wn.UnsupportedInputError, wn.DataError), match=r"wn\.table.*wn\.screen"
        ):
            wn.test_whiteness(data)


@pytest.mark.parametrize(("stray", "rows"), [("North", [9]), ("north ", [0]), ("N", [28, 29])])
def test_a_stray_spelling_of_an_id_is_named(stray, rows):
    ids = np.repeat(["north", "south", "east"], 30)
    table = pd.DataFrame({"ds": np.tile(MONTHS[:30], 3), "unique_id": ids, "y": normal(90)})
    table.loc[rows, "unique_id"] = stray
    for data in (table, table.assign(naive=0.5)):
        with pytest.raises(wn.DataError, match=f"replace '{stray}' by 'north'"):
            wn.get_residuals(data)


@pytest.mark.parametrize("rows", [[9], [0], range(20, 30)])
def test_screen_warns_of_a_stray_spelling(rows):
    # Ids that have the same dates are different series, however alike they are.
    ids = np.repeat(["a-1", "A1", "north", "south"], 30)
    table = pd.DataFrame({"ds": np.tile(MONTHS[:30], 4), "unique_id": ids, "e": normal(120)})
    assert wn.screen(table).to_frame()["tested"].all()
    table.loc[60 + np.array(rows), "unique_id"] = "North "
    with pytest.warns(UserWarning, match="replace 'North ' by 'north'"):
        wn.screen(table)


def test_an_ordinary_gap_is_not_called_a_spelling():
    values = normal(30, 3)
    values[9, 0] = np.nan
    with pytest.raises(wn.MissingDataError, match=r"available pairs\.$"):
        wn.get_residuals(values)
