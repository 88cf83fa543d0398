"""What the released versions pickled opens and still runs. The scripts in data/ wrote it."""

import io
import lzma
import pickle
from functools import cache
from pathlib import Path

import pytest
import statsmodels.api as sm
from data.stored_fits import FITS, FUTURE, OTHER_FITS, derived_records
from numpy.testing import assert_allclose

import wn_diagnostics as wn

pytestmark = pytest.mark.filterwarnings("ignore")

STORED = {
    (kind, name, path.name[:7]): entry
    for path in sorted((Path(__file__).parent / "data").glob("*.pickle.xz"))
    for (kind, name), entry in pickle.loads(lzma.decompress(path.read_bytes())).items()
}
# docs/upgrade.md says why these give other numbers now. They must agree with a new object.
CHANGED_SINCE = {
    ("table", "fe044e5"),
    ("AdaptiveTest", "fe044e5"),
    ("AdaptiveTest", "838de4f"),
    # Two of its norms differ by rounding alone, and are now tied.
    ("NormRankTest", "fe044e5"),
}
# The bootstrap refits these by least squares. Before 0.5, rounding chose their replications.
LEAST_SQUARES = {
    *("ols", "ols_arrays", "ols_formula", "ols_correlated", "ols_own_lag", "wls", "gls", "rlm"),
    *("quantile", "glm", "poisson", "logit", "autoreg", "ardl", "uecm", "var", "vecm", "panel"),
    *("selected", "shortened", "rescaled"),
}
# The wording of a change may differ from the release's, but only in these phrases.
REWORDED = {
    "these rows": "this sample",
    "rows": "observations",
    "weights from": "weights inverse to an error variance estimated from",
    "let the trend bend": "add a quadratic trend",
}


def each(kind):
    cases = [(name, commit) for found, name, commit in STORED if found == kind]
    assert cases
    return pytest.mark.parametrize(("name", "commit"), cases)


@cache
def fit_of(name):
    return {**FITS, **OTHER_FITS}[name]()


def load(kind, name, commit):
    """The object, and the number that the release got from it."""
    if name in OTHER_FITS:
        pytest.importorskip(name.partition(".")[0])

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _):
            """A repair's last fit, from the code that the release wrote for its one step."""
            variables = {"fit": fit_of(name)}
            exec(load("advice", name, commit)[0].code, variables)
            return variables["new_fit"]

    pickled, expected = STORED[kind, name, commit]
    return Unpickler(io.BytesIO(pickled)).load(), expected


def resampled(data):
    return wn.test_whiteness(data, "ljung_box", calibration="wild", n_resamples=19, rng=0)


def new_residuals(name, commit):
    """The residuals that the release stored, made by this version."""
    if name not in FITS:
        return dict(derived_records(fit_of("var")))[name]
    fit = fit_of(name)
    if (name, commit) == ("ols_own_lag", "838de4f"):
        # That release took the lag for a fixed regressor, as it is in this regression.
        fit = sm.OLS(fit.resid, fit.model.exog).fit()
    return wn.get_residuals(fit)


@each("record")
def test_a_record_is_refitted_in_the_draws(name, commit):
    residuals, (statistic, draws) = load("record", name, commit)
    result = resampled(residuals)
    if name in LEAST_SQUARES or (name, commit) in CHANGED_SINCE:
        draws = resampled(new_residuals(name, commit)).null_distribution
    assert result.statistic == pytest.approx(statistic)
    assert_allclose(result.null_distribution, draws, rtol=1e-3)


@each("record")
def test_a_record_is_diagnosed(name, commit):
    residuals, _ = load("record", name, commit)
    report = wn.diagnose(residuals, n_resamples=19, rng=0)
    assert 0 < report["serial"].result.pvalue <= 1
    finding = report.verdict.split(". ")[0]
    assert f"Finding {finding}" in " ".join(str(report).split())


def test_a_stored_specification_can_still_check_its_rebuilt_model():
    spec = load("record", "var", "54fe3ab")[0].model.specification
    assert spec.fit_signature is not None
    assert spec.differs_from(spec.fit_signature) is None


@each("test")
def test_a_test_object_runs(name, commit):
    test, statistic = load("test", name, commit)
    assert type(test) is getattr(wn, name.partition(".")[0])
    if (name, commit) in CHANGED_SINCE:
        # The first release stored tests of tables, with their lags settled.
        table = fit_of("table")
        first = (table, 5) if name == "AdaptiveTest" else (table - table.mean(),)
        inputs = first if commit == "fe044e5" else (fit_of("var"),)
        statistic = type(test)(*inputs).run(n_resamples=19, rng=0).statistic
    assert test.run(n_resamples=19, rng=0).statistic == pytest.approx(statistic, rel=1e-4)


@each("repair")
def test_a_repair_forecasts(name, commit):
    mended, (has_exog, forecast) = load("repair", name, commit)
    step, text = mended.steps[0], " ".join(str(mended).split())
    assert f"Step 1 ({step.kind}): {step.remedy}" in text and "Final model" in text
    if forecast is None:
        with pytest.raises(wn.UnsupportedInputError, match="forecast"):
            mended.forecast(3)
    else:
        assert_allclose(
            mended.forecast(3, FUTURE if has_exog else None), forecast, rtol=1e-3, atol=1e-3
        )


@each("advice")
def test_advice_is_applied(name, commit):
    advice, spread = load("advice", name, commit)
    new_fit = advice.apply(fit_of(name))
    assert wn.get_residuals(new_fit).values.std() == pytest.approx(spread, rel=1e-3)


@each("change")
def test_a_change_keeps_its_words(name, commit):
    change, words = load("change", name, commit)
    assert type(change) is getattr(wn.extend.changes, name)
    for old, new in REWORDED.items():
        words = words.replace(old, new)
    assert change.words == words


@each("part")
def test_a_part_of_a_plan_opens(name, commit):
    part, class_name = load("part", name, commit)
    assert type(part) is (getattr(wn.extend, class_name, None) or getattr(wn, class_name))
    if isinstance(part, wn.extend.Reference):
        assert_allclose(part.sf(part.isf(0.05)), 0.05)
