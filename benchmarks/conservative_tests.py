"""Measure the size and power of tests that "auto" bootstraps because they reject too seldom."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn

OBSERVATIONS = 200
SERIES = 10
RUN: dict[str, Any] = {"n_resamples": 199, "early_stop": True, "n_jobs": 1, "progress": False}


def series(rng: np.random.Generator, kind: str, own_lag: float, cross_lag: float) -> Any:
    """Simulate AR(1) series, of which the first may also depend on lag 2 of the second."""
    coefficients = np.zeros((2, SERIES, SERIES))
    coefficients[0] = own_lag * np.eye(SERIES)
    coefficients[1, 0, 1] = cross_lag
    errors = wn.simulation.errors(kind, OBSERVATIONS, SERIES, rng=rng)
    return wn.simulation.autoregression(coefficients, errors)


def rejections(
    method: str, data: str, kind: str, cross_lag: float, rng: np.random.Generator
) -> list[bool]:
    tested = series(rng, kind, 0.0, cross_lag)
    if data == "VAR(1)":
        tested = wn.get_residuals(VAR(series(rng, kind, 0.5, cross_lag)).fit(1))
    return [
        wn.test_whiteness(tested, method, 3, calibration=each, rng=rng, **RUN).pvalue <= 0.05
        for each in (None, "auto")
    ]


DESIGNS = [
    ("max_correlation", "VAR(1)", "normal"),
    ("max_correlation", "VAR(1)", "common_garch"),
    ("max_correlation", "plain data", "normal"),
    ("martingale", "plain data", "normal"),
]
CELLS = {
    (*design, cross_lag): (partial(rejections, *design, cross_lag), samples)
    for design in DESIGNS
    for cross_lag, samples in [(0.0, 1000), (0.3, 200)]
}

if __name__ == "__main__":
    found = replicate_all("conservative", CELLS, arguments(__doc__, seed=1221))
    rows = [
        [f"`{design[0]}`", *design[1:]]
        + [percent(rate) for lag in (0.0, 0.3) for rate in np.mean(found[(*design, lag)], 0)]
        for design in DESIGNS
    ]
    rates = [f"{what}, {how}" for what in ("Size", "Power") for how in ("default", '"auto"')]
    publish("studies.md", "conservative", table(["Test", "Input", "Errors", *rates], rows))
