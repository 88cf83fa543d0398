"""One table of models, tests and lags."""

import csv
import io
import pickle
import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import nasdaq
from support import NAMES, doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._engine import run
from wn_diagnostics._engine.plan.catalog import METHODS


@pytest.fixture(scope="module")
def grid(macro, var_fit):
    models = dict(zip(NAMES, [macro, var_fit, var_fit.resid], strict=True))
    return wn.table(
        models, ["portmanteau", ("lm", {"form": "f"}), "jarque_bera", "li_mak"], [2, 12]
    )


@doubtful
def test_each_cell_is_that_test(grid, var_fit):
    frame = grid.to_frame()
    assert len(frame) == 3 * 7
    row = frame[frame["model"] == NAMES[1]].set_index(["method", "nlags"]).loc["hosking", 12]
    expected = wn.test_whiteness(var_fit, "hosking", 12)
    assert row[["statistic", "df", "pvalue", "doubtful"]].tolist() == [
        expected.statistic,
        90,
        expected.pvalue,
        True,
    ]
    drawn = wn.table(var_fit, "hosking", 12, calibration="resample", rng=1).to_frame()
    assert (
        drawn["pvalue"].item()
        == wn.test_whiteness(var_fit, "hosking", 12, calibration="resample", rng=1).pvalue
    )


def test_footnotes_say_why(grid):
    text = " ".join(grid.as_text().split())
    assert "Not applicable. nlags=2 leaves no degrees of freedom" in text
    assert "Not applicable. 'li_mak' needs a fit from the arch package" in text
    assert "[1] This p-value is unreliable" in text
    assert str(pickle.loads(pickle.dumps(grid))) == grid.as_text()


def test_names_stay_text(grid):
    assert "<b>" not in grid.as_html()
    assert {row["model"] for row in csv.DictReader(io.StringIO(grid.as_csv()))} == {
        *NAMES[:2],
        "'=A1",
    }
    latex = grid.as_latex(caption="5% & more", label="tab:a_b")
    assert r"\caption{5\% \& more}" in latex and r"\label{tab:a_b}" in latex and r"oil\_\%" in latex
    with pytest.raises(wn.OptionError, match="label"):
        grid.as_latex(label="a}b")


def test_a_mistake_in_the_call_is_an_error_and_not_a_footnote(var_fit):
    with pytest.raises(wn.OptionError, match="Did you mean"):
        wn.table(var_fit, ["hoskin"])
    with pytest.raises(wn.OptionError, match="no option"):
        wn.table(var_fit, [("hosking", {"form": "f"})])


def test_the_standard_battery_suits_the_model(macro, var_fit, short_garch):
    y, x = macro["realgdp"], macro[["realcons", "realinv"]]
    for fit, present, absent in [
        (sm.OLS(y, sm.add_constant(x)).fit(), {"durbin_watson", "reset", "white"}, "hosking"),
        (sm.tsa.ARDL(y, 1, x, 1).fit(), {"lm", "cusum, recursive=True"}, "durbin_watson"),
        (sm.tsa.ARDL(y[:50], 2, x[:50], 2).fit(), {"white, cross=False"}, "white"),
        (sm.tsa.ARIMA(y, order=(1, 0, 0)).fit(), {"ljung_box", "jarque_bera"}, "reset"),
        (var_fit, {"hosking", "lm", "white"}, "ljung_box"),
        (short_garch, {"li_mak", "sign_bias", "nyblom"}, "arch_lm"),
    ]:
        table = wn.table(fit, "standard", n_resamples=19)
        frame = table.to_frame()
        assert present <= set(frame["method"]) and absent not in set(frame["method"])
        assert frame["pvalue"].between(0, 1).all()
        assert table.as_html().count("<tr>") == len(frame) + 1
        assert table.as_latex().count(r" \\") == len(frame) + 2


def test_models_of_two_kinds_get_the_tests_of_both(macro):
    models = {"AR": sm.tsa.AutoReg(macro["realgdp"], 2).fit(), "data": macro["realgdp"]}
    frame = (
        wn.table(models, ["standard", "monti"], [4, 8], n_resamples=19)
        .to_frame()
        .set_index("method")
    )
    assert frame.loc["reset", "pvalue"].isna().tolist() == [False, True]
    assert len(frame.loc["ljung_box"]) == len(frame.loc["monti"]) == 4


@pytest.fixture(scope="module")
def levels_var():
    data = sm.datasets.macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]]
    return sm.tsa.VAR(data[1:].to_numpy()).fit(4)


def test_the_standard_table_of_a_macro_var_can_be_reported(levels_var):
    frame = wn.table(levels_var, "standard", rng=0, n_resamples=99).to_frame()
    assert not frame["doubtful"].any()
    published = wn.table(levels_var, "standard", calibration="asymptotic").to_frame()
    assert published["doubtful"].tolist() == (frame["calibration"] != "asymptotic").tolist()
    assert published["doubtful"].sum() == 5


def test_the_table_gives_the_retests_without_an_outlier():
    data = normal(200, 2)
    data[150] += 30
    grid = wn.table(sm.tsa.VAR(data).fit(1), "standard", rng=0, n_resamples=99)
    assert not grid.to_frame()["doubtful"].any()
    text = " ".join(str(grid).split())
    assert "An outlier at observation 150" in text
    assert re.search(
        r"retest without the outliers: Hosking portmanteau test [\d.]+; "
        r"Breusch-Godfrey LM test [\d.]+",
        text,
    )


@pytest.mark.parametrize("nlags", [None, [4, 8, 12]])
def test_a_table_of_many_models_fits_a_page(nlags):
    fits = {f"series <{j}>": sm.tsa.AutoReg(y, 1).fit() for j, y in enumerate(normal(200, 24).T)}
    grid = wn.table(fits, ["ljung_box", "arch_lm", "jarque_bera", "cusum"], nlags)
    lines = grid.as_text().splitlines()
    assert max(map(len, lines)) <= 88
    first = next(line for line in lines if line.startswith("series <23>"))
    assert first.split()[2] == f"{grid.to_frame()['pvalue'][23]:.3f}"
    assert max(line.count("<td") for line in grid.as_html().splitlines()) <= 6
    assert max(line.count("&") for line in grid.as_latex().splitlines()) <= 10
    assert "<23>" not in grid.as_html() + grid.as_latex()


def test_the_table_says_when_diagnose_judges_normality_otherwise():
    # Each series is normal, but together they are not.
    x = normal(300)
    fit = sm.tsa.VAR(np.c_[x, x * np.sign(normal(300, seed=1) + 1)]).fit(0)
    assert wn.diagnose(fit, rng=0, n_resamples=99)["normality"].status == "pass"
    text = " ".join(str(wn.table(fit, "jarque_bera")).split())
    assert "jarque_bera rejects normality, but the Shapiro-Wilk test" in text
    assert "Shapiro" not in str(wn.table(normal(300, 2), "jarque_bera"))


def test_a_wide_var_gets_its_variance_tested_series_by_series():
    frame = wn.table(sm.tsa.VAR(normal(150, 14)).fit(1), "standard", n_resamples=19).to_frame()
    assert frame["pvalue"].notna().all()
    assert "arch_lm, per_series=True" in frame["method"].tolist()


def test_short_vars_draw_the_lm_tests():
    fit = sm.tsa.VAR(normal(84, 4)).fit(1)
    frame = wn.table(fit, "standard", rng=0, n_resamples=19).to_frame().set_index("method")
    assert frame.loc[["lm", "arch_lm"], "calibration"].tolist() == ["wild", "permutation"]
    with pytest.warns(wn.CalibrationWarning, match="156 observations are too few"):
        wn.test_whiteness(sm.tsa.VAR(normal(160, 3)).fit(4), "lm")


@pytest.mark.parametrize("follows", [False, True])
def test_the_standard_table_asks_whether_correlations_move_more_than_the_model(follows):
    rho = 0.4 + 0.4 * np.sin(np.arange(1000) / 50)
    true = np.eye(2) + rho[:, None, None] * (1 - np.eye(2))
    shocks = (np.linalg.cholesky(true) @ normal(1000, 2, 1))[..., 0]
    cov = true if follows else np.broadcast_to(true.mean(0), true.shape)
    residuals = wn.get_residuals(shocks, conditional_cov=cov)
    frame = wn.table(residuals, "standard", rng=0, n_resamples=19).to_frame().set_index("method")
    assert frame.loc["engle_sheppard", "nlags"] == 20
    assert (frame.loc["engle_sheppard", "pvalue"] > 0.05) == follows


@doubtful
def test_a_bootstrapped_row_also_gives_the_asymptotic_pvalue(var_fit):
    grid = wn.table(var_fit, ["hosking", "l2"], 10, calibration="bootstrap", n_resamples=99, rng=0)
    assert "bootstrap with 99 replications: Hosking" in " ".join(str(grid).split())
    hosking, l2 = grid.to_frame().itertuples()
    # The reference is statsmodels' own test.
    expected = var_fit.test_whiteness(10, adjusted=True).pvalue
    assert hosking.asymptotic_pvalue == pytest.approx(expected)
    assert np.isnan(l2.asymptotic_pvalue)
    for text in (grid.as_text(), grid.as_html(), grid.as_latex()):
        assert f"{hosking.pvalue:.3f} ({expected:.3f})" in text
        assert "asymptotic p-value in parentheses" in text


def test_the_statistics_are_headed_as_such_under_their_models(grid):
    lines = grid.as_text().splitlines()
    assert all(name in lines[2] for name in NAMES)
    assert lines[3].split() == ["Test", "Lags", *["Statistic", "df", "p-value"] * 3]


@pytest.mark.parametrize("others", [1, 5])
def test_html_highlights_the_rejections(others):
    data = {f"noise {j}": normal(100, seed=0) for j in range(others)}
    grid = wn.table({**data, "AR": wn.simulation.autoregression([0.8], normal(100))}, "ljung_box")
    pvalues = grid.to_frame()["pvalue"]
    assert (pvalues < 0.05).tolist() == [False] * others + [True]
    (marked,) = re.findall(r'font-weight:600">([^<]*)', grid.as_html())
    assert marked.startswith(f"{pvalues.iloc[-1]:.1e}")


BOOTSTRAP = {"calibration": "resample", "n_resamples": 39, "rng": 3}


@doubtful
def test_shared_replications_leave_each_cell_as_in_the_single_call(var_fit):
    garch = arch_model(100 * np.diff(np.log(nasdaq.load()["Adj Close"][-400:]))).fit(disp="off")
    # Only hosking allows single precision, and only nyblom needs the scores.
    for fit, methods in (var_fit, ["hosking", "lm", "cusum"]), (garch, ["li_mak", "nyblom"]):
        for _, method, _, result in wn.table(fit, methods, **BOOTSTRAP)._cells:
            alone = wn.test_whiteness(fit, method, **BOOTSTRAP)
            np.testing.assert_array_equal(result._draws, alone._draws)


@doubtful
def test_a_failure_in_shared_replications_spoils_only_its_own_cell(var_fit, monkeypatch):
    groups = []
    resample = run.resample

    def fail_for_cusum(members, runner):
        groups.append([member.source.job.method for member in members])
        if "cusum" in groups[-1]:
            raise wn.ResourceLimitError("Too large.")
        resample(members, runner)

    monkeypatch.setattr(run, "resample", fail_for_cusum)
    frame = wn.table(var_fit, ["lm", "cusum"], **BOOTSTRAP).to_frame()
    assert groups[0] == ["lm", "cusum"]
    assert frame["pvalue"][0] == wn.test_whiteness(var_fit, "lm", **BOOTSTRAP).pvalue
    assert frame["note"][1] == "Too large."


def test_a_bootstrap_pvalue_is_shown_if_the_asymptotic_one_is_undefined(noise):
    options = {"nlags": 2, "calibration": "wild", "n_resamples": 39, "rng": 0}
    with mock.patch("scipy.special.chdtrc", lambda df, x: x * np.nan):
        frame = wn.table(noise, "hosking", **options).to_frame()
    assert frame["pvalue"].item() == wn.test_whiteness(noise, "hosking", **options).pvalue
    assert frame["asymptotic_pvalue"].isna().item()


def test_a_test_that_refuses_the_data_while_it_runs_leaves_the_other_cells_filled(noise):
    def refuse(runner):
        raise wn.UnsupportedInputError("This test needs a fit.")

    class Refusing(wn.HoskingTest):
        method = "refusing"

        def plan(self, residuals, nlags):
            return replace(super().plan(residuals, nlags), prepare=refuse)

    with mock.patch.dict(METHODS):
        wn.register_test(Refusing)
        frame = wn.table(noise, ["refusing", "hosking"], 2).to_frame()
    assert frame["note"][0] == "This test needs a fit."
    assert frame["pvalue"][1] == wn.test_whiteness(noise, "hosking", nlags=2).pvalue
