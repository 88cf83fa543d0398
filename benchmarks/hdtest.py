"""Run R's HDtest and our tests on the same samples, where we differ from the paper's tables.

The paper is Chang, Yao and Zhou (2017). The script does nothing unless HDtest is installed.
"""

import warnings

import numpy as np
from harness import percent, publish, run_r, table
from paper_figures import CYZ, CYZ_LAGS, CYZ_NORMAL_ABOVE, CYZ_TABLES, CYZ_TESTS, SIGNIF

import wn_diagnostics as wn

OURS = {
    "T*": {"method": "max_correlation", "pretransform": "tspca", "n_resamples": 499, "rng": 0},
    "Q2": {"method": "hosking"},
}
THEIRS = {
    "T*": "wntest(x, 500, K, K, type = 1, opt = 2)$res",
    "Q2": "wntest(x, 1, K, K, type = 3)$res[if (nrow(x) > 10) 5 else 2]",
}
# Test, innovations, model, p, K and samples.
SETTINGS = [
    ("T*", "normal", 2, 15, 2, 300),
    ("Q2", "normal", 1, 50, 10, 500),
    ("Q2", "normal", 1, 150, 10, 100),
    *(("Q2", "arch", 1, p, 2, 500) for p in (3, 15, 50)),
    *(("Q2", "normal", model, 150, 10, 100) for model in (4, 5)),
]


def printed_rate(test: str, innovations: str, model: int, p: int, nlags: int) -> float | str:
    rows = CYZ.get((CYZ_TABLES[innovations], model, p))
    if rows is None:
        # The paper shows these alternatives in figures only.
        return "no power"
    return rows[CYZ_LAGS.index(nlags)][CYZ_TESTS.index(test)]


def compare(test: str, innovations: str, model: int, p: int, nlags: int, count: int) -> list:
    rng = np.random.default_rng([model, p, nlags])
    samples = [
        wn.simulation.chang_yao_zhou(model, 300, p, innovations=innovations, rng=rng)
        for _ in range(count)
    ]
    code = f"""set.seed(1); K <- {nlags}; library(expm)
        cat("", mean(sapply(0:{count - 1}, function(i) {{
            x <- t(y[300 * i + 1:300, ]); {THEIRS[test]} }})))"""
    theirs = run_r("HDtest", np.vstack(samples), code)
    if theirs is None:
        raise SystemExit("Not measured: R's HDtest is not installed.")
    _, their_rate = theirs
    options = dict(OURS[test])
    if test == "Q2" and p > CYZ_NORMAL_ABOVE:
        options["calibration"] = "normal"
    pvalues = np.array([wn.test_whiteness(x, nlags=nlags, **options).pvalue for x in samples])
    our_rate = np.mean(pvalues <= SIGNIF)
    setting = [test.replace("*", r"\*"), innovations, model, p, nlags, count]
    paper = printed_rate(test, innovations, model, p, nlags)
    return [*setting, percent(our_rate), percent(float(their_rate)), paper]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["Test", "Errors", "Model", "p", "K", "Samples", "Ours", "HDtest", "Paper"]
    rows = [compare(*setting) for setting in SETTINGS]
    publish("studies.md", "hdtest", table(header, rows))
