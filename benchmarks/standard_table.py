"""Measure the size of each test in the standard table of a VAR."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

SAMPLES = 300
METHODS = ("hosking", "lm", "cusum", "white", "arch_lm", "jarque_bera")


def in_levels(shocks: Any) -> Any:
    """Simulate cointegrated series that share one random walk with drift."""
    walk = (0.2 + shocks[:, :1]).cumsum(0)
    return np.hstack([walk, walk + autoregression([0.8], shocks[:, 1:])])


def with_episode(rng: np.random.Generator) -> Any:
    y = autoregression([0.5], rng.standard_normal((240, 3)))
    y[200:203] += np.outer([-6, -25, 20], rng.uniform(0.7, 1.3, 3))
    return VAR(y).fit(2)


# Each design's fit, and how many of the METHODS have a true null in it.
DESIGNS = {
    "levels, 4 series, 84 rows, 2 lags and a trend": (
        lambda rng: VAR(in_levels(rng.standard_normal((84, 4)))).fit(2, trend="ct"),
        6,
    ),
    "levels, 3 series, 160 rows, 4 lags, t(5) errors": (
        lambda rng: VAR(in_levels(rng.standard_t(5, (160, 3)))).fit(4),
        5,
    ),
    "levels, 3 series, 160 rows, 4 lags, a variance break": (
        lambda rng: VAR(in_levels(errors("variance_break", 160, 3, rng=rng))).fit(4),
        3,
    ),
    "levels, 3 series, 300 rows, 12 lags, GARCH errors": (
        lambda rng: VAR(in_levels(errors("common_garch", 300, 3, rng=rng))).fit(12),
        3,
    ),
    "stationary, 3 series, 240 rows, 2 lags, a crash and rebound": (with_episode, 3),
}


def replicate(name: str, rng: np.random.Generator) -> list[bool]:
    """Return whether each test rejects, and whether any of them has a warning."""
    fit, count = DESIGNS[name]
    methods = [(each, {"cross": False} if each == "white" else {}) for each in METHODS[:count]]
    options = {"calibration": "auto", "n_resamples": 99, "rng": rng, "n_jobs": 1}
    cells = wn.table(fit(rng), methods, **options).to_frame()
    return [*(cells["pvalue"] <= 0.05), cells["doubtful"].any()]


if __name__ == "__main__":
    cells = {name: (partial(replicate, name), SAMPLES) for name in DESIGNS}
    rows = []
    for name, hits in replicate_all("standard", cells, arguments(__doc__, seed=1980)).items():
        *rejected, doubtful = (percent(share) for share in np.mean(hits, 0))
        label = name.replace("rows", "observations")  # The name itself seeds the simulation.
        rows.append([label, *rejected, *"-" * (len(METHODS) - len(rejected)), doubtful])
    header = ["VAR", *(f"`{method}`" for method in METHODS), "Tables with a warning"]
    publish("studies.md", "standard", table(header, rows))
