"""A seed fixes the result, whatever the rounding, and every run keeps its seed."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from models.families import FAMILIES, TABLE
from scipy.stats import rankdata
from support import normal, one_iteration

import wn_diagnostics as wn
from wn_diagnostics._engine.plan.catalog import METHODS
from wn_diagnostics._engine.run import offered
from wn_diagnostics._methods.base import job_of
from wn_diagnostics._numerics.linalg import centre
from wn_diagnostics._numerics.ties import average_ranks, ranks

pytestmark = pytest.mark.filterwarnings("ignore")

CONTINUOUS = ["y", "z", "x", "v", "w"]
# One test for each kind of null hypothesis, which decides how the bootstrap samples are made.
SCHEMES = [
    ("lm", "wild"),
    ("ljung_box", "permutation"),
    ("mcleod_li", "permutation"),
    ("jarque_bera", "parametric"),
]


@pytest.fixture(autouse=True)
def _one_iteration():
    """A whole search would magnify the rounding by an amount that depends on the optimizer."""
    with one_iteration():
        yield


def perturbed(values, seed):
    return values * (1 + 1e-13 * normal(*values.shape, seed=seed))


def tables():
    return [TABLE, *(TABLE.assign(**perturbed(TABLE[CONTINUOUS], seed)) for seed in (1, 2))]


def assert_same_replications(inputs, method, calibration, **options):
    first, *others = (
        wn.test_whiteness(x, method, calibration=calibration, n_resamples=19, rng=0, **options)
        for x in inputs
    )
    expected = first.null_distribution
    for other in others:
        # Other random numbers would differ by about one standard deviation. The median allows
        # for a rank or a count that changes in one replication.
        assert np.median(np.abs(other.null_distribution - expected)) <= 0.02 * expected.std()


def of_family(family):
    return lambda table: family().fit(family().typed(table, {}))


def levels(table):
    return table[["y", "z"]].add(table["x"].cumsum(), axis=0)


def pulse(table, row):
    return pd.Series(1.0 * (np.arange(len(table)) == row), table.index, name="pulse")


MODELS = {family.__name__: of_family(family) for family in FAMILIES} | {
    "table": lambda t: t[CONTINUOUS],
    "two regressors": lambda t: sm.OLS(t["y"], sm.add_constant(t[["x", "v"]])).fit(),
    "collinear regressors": lambda t: sm.OLS(t["y"], t[["x", "v"]].assign(s=t.x + t.v)).fit(),
    "own lag": lambda t: sm.OLS.from_formula("y ~ y.shift(1) + x", t).fit(),
    "seasonal AutoReg": lambda t: sm.tsa.AutoReg(t["y"], 2, seasonal=True).fit(),
    "seasonal VECM": lambda t: sm.tsa.VECM(levels(t), seasons=4, deterministic="co").fit(),
    "a first residual of zero": lambda t: sm.tsa.VAR(t[["y", "z"]], exog=pulse(t, 1)).fit(1),
    "panel": lambda t: [sm.tsa.AutoReg(t[y], 1, seasonal=True).fit() for y in "yz"],
}


@pytest.mark.parametrize("name", MODELS)
def test_rounding_does_not_change_the_replications_of_any_model(name):
    residuals = [wn.get_residuals(MODELS[name](table)) for table in tables()]
    for method, scheme in SCHEMES:
        assert_same_replications(residuals, method, scheme)


@functools.cache
def suitable_inputs():
    returns = wn.simulation.errors("common_garch", 200, 2, rng=0)
    panels = [
        [arch_model(y, dist="t").fit(disp="off") for y in x.T]
        for x in (returns, perturbed(returns, 1))
    ]
    fitted = [[MODELS[name](t) for t in tables()] for name in ("Var", "two regressors")]
    return [[wn.get_residuals(fit) for fit in fits] for fits in (*fitted, panels)]


@pytest.mark.parametrize("method", METHODS)
def test_rounding_does_not_change_the_replications_of_any_test(method):
    options = {"after": "1997Q2"} if method == "chow" else {}
    for inputs in suitable_inputs():
        try:
            job = job_of(METHODS[method](inputs[0], **options))
        except (wn.UnsupportedInputError, wn.DataError):
            continue
        for calibration in offered(job).keys() - {"asymptotic", "normal", "resample"}:
            assert_same_replications(inputs, method, calibration, **options)
        return
    pytest.fail("No input suits this test.")


@pytest.mark.parametrize("calibration", ["multiplier", "importance", "permutation"])
def test_rounding_does_not_choose_the_principal_components(calibration):
    x = normal(150, 30)
    inputs = [x, perturbed(x, 1), perturbed(x, 2)]
    options = {"nlags": 2, "pretransform": "tspca", "k0": 2}
    assert_same_replications(inputs, "max_correlation", calibration, **options)
    first, *others = (wn.MaxCorrelationTest(x, **options).run(n_resamples=19) for x in inputs)
    for other in others:
        np.testing.assert_allclose(
            other.details["transformation"], first.details["transformation"], atol=1e-4
        )


WITH_DUMMIES = {
    "OLS": lambda t, x: sm.OLS(t["y"], sm.add_constant(x)).fit(),
    "GLM": lambda t, x: sm.GLM(t["y"], sm.add_constant(x)).fit(),
    "RLM": lambda t, x: sm.RLM(t["y"], sm.add_constant(x)).fit(),
    "AutoReg": lambda t, x: sm.tsa.AutoReg(t["y"], 1, exog=x).fit(),
    "VAR": lambda t, x: sm.tsa.VAR(t[["y", "z"]], exog=x).fit(1),
    "VECM": lambda t, x: sm.tsa.VECM(levels(t), exog=x).fit(),
}


@pytest.mark.parametrize("name", WITH_DUMMIES)
def test_rounding_does_not_choose_the_sign_or_rank_of_a_zero_residual(name):
    dummies = np.eye(len(TABLE))[:, 30:38]
    residuals = [wn.get_residuals(WITH_DUMMIES[name](table, dummies)) for table in tables()]
    for method in ("sign_bias", "norm_rank", "ling_li_rank", "rank_max"):
        first, *others = (
            wn.test_whiteness(x, method, calibration="permutation", n_resamples=19, rng=0)
            for x in residuals
        )
        for other in others:
            assert other.statistic == pytest.approx(first.statistic)
            assert np.median(np.abs(other.null_distribution / first.null_distribution - 1)) < 1e-4


def test_rounding_does_not_break_the_ties_of_ranks():
    values = np.round(normal(2000, 2), 1)
    expected = rankdata(values, axis=0)
    # Centring moves the error of a value far beyond its own last digits.
    nearly = centre(perturbed(values + 5, 1))
    assert np.array_equal(ranks(nearly, 0), expected)
    assert np.array_equal(average_ranks(nearly.T).T + 1, expected)
    distinct = np.r_[normal(2000).ravel(), 1e15]
    assert np.array_equal(ranks(distinct, 0), rankdata(distinct))


def test_the_order_of_the_regressors_does_not_change_the_replications():
    x = sm.add_constant(TABLE[["x", "v", "w"]])
    fits = [sm.OLS(TABLE["y"], columns).fit() for columns in (x, x.iloc[:, ::-1])]
    assert_same_replications(fits, "lm", "wild")


def test_a_result_keeps_the_seed_that_repeats_it(var_fit):
    first, second = (wn.test_whiteness(var_fit, n_resamples=39) for _ in range(2))
    again = wn.test_whiteness(var_fit, n_resamples=39, rng=first.seed)
    assert first.seed == again.seed == pickle.loads(pickle.dumps(first)).seed != second.seed
    assert np.array_equal(first.null_distribution, again.null_distribution)
    assert type(wn.test_whiteness(var_fit, n_resamples=39, rng=np.int64(0)).seed) is int


def test_a_generator_or_an_asymptotic_pvalue_leaves_no_seed(var_fit):
    assert wn.test_whiteness(var_fit, "hosking", rng=1).seed is None
    for call in (wn.test_whiteness, wn.diagnose):
        assert call(var_fit, n_resamples=39, rng=np.random.default_rng(0)).seed is None


def test_a_report_keeps_the_seed_that_repeats_it(var_fit):
    report = wn.diagnose(var_fit, n_resamples=39)
    assert str(wn.diagnose(var_fit, n_resamples=39, rng=report.seed)) == str(report)
    assert str(report.seed) in str(report)


def test_calls_with_several_results_use_one_seed(macro, var_fit):
    reports = wn.compare([var_fit, var_fit], n_resamples=39).reports.values()
    results = wn.select_var_order(macro, n_resamples=39).results
    assert len({each.seed for each in reports}) == len({each.seed for each in results}) == 1
    seed = next(iter(reports)).seed
    assert wn.compare([var_fit], n_resamples=39, rng=seed).reports.popitem()[1].seed == seed
    table = wn.table(var_fit, ["adaptive", "l2"], n_resamples=39)
    [seed] = {result.seed for *_, result in table._cells}
    assert f"rng={seed}" in str(table)


def test_a_comparison_a_repair_and_an_order_selection_print_their_seed(macro, var_fit):
    options = {"n_resamples": 39, "rng": 123}
    for outcome in (
        wn.compare([var_fit], **options),
        wn.repair(var_fit, max_steps=1, **options),
        wn.select_var_order(macro, **options),
    ):
        assert str(outcome).count("The bootstrap seed is rng=123.") == 1


def test_auto_bootstraps_where_the_published_test_rejects_too_seldom(var_fit, short_garch):
    def calibration(data, method):
        return wn.test_whiteness(data, method, calibration="auto", n_resamples=19).calibration

    assert calibration(var_fit, "max_correlation") == "wild"
    assert calibration(sm.tsa.AutoReg(normal(200), 1).fit(), "cusum") == "wild"
    assert calibration(normal(200, 20), "martingale") in ("wild", "permutation")
    assert calibration(short_garch, "value_at_risk") == "parametric"
    assert calibration(normal(200, 2), "max_correlation") == "multiplier"
    assert not any(note.is_warning for note in wn.test_whiteness(var_fit, "max_correlation").notes)
