"""Measure the size of further classical tests, with default and with bootstrap p-values."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.tsa.api import VAR, AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

SIGNIF = 0.05
# A size is acceptable within two percentage points of SIGNIF. The last digit allows for rounding.
ON_TARGET = 0.0201
# A test whose size exceeds FAR_OFF should warn in at least the share NEARLY_ALWAYS of samples.
FAR_OFF = 0.15
NEARLY_ALWAYS = 0.9
NORMALITY_TESTS = ("jarque_bera", "doornik_hansen")
HEADER = [
    "Test",
    "Range of the bootstrap size",
    "Designs with a bootstrap size of 3% to 7%",
    "Range of the size with the default p-value",
    "Designs with a size above 15% that warn in at least 90% of samples",
]
# 39 bootstrap replications give an exact 5% test, which is enough to measure the size.
RUN: dict[str, Any] = {"n_resamples": 39, "early_stop": True, "n_jobs": 1, "progress": False}
TESTS = {
    **{name: (name, {}) for name in ("robust_q", "auto_portmanteau", "monti", "bartlett")},
    "monti, weighted": ("monti", {"weighted": True}),
    "ljung_box, weighted": ("ljung_box", {"weighted": True}),
    "lm, single lag": ("lm", {"nlags": 2, "single_lag": True}),
    **{name: (name, {}) for name in ("l2", "martingale", "jarque_bera", "doornik_hansen")},
}


def decisions(residuals: Any, method: str, options: dict, rng: np.random.Generator) -> list[float]:
    """Return whether the bootstrap test rejects, and whether the default one rejects and warns."""
    published = wn.test_whiteness(residuals, method, rng=rng, **options, **RUN)
    drawn = wn.test_whiteness(residuals, method, calibration="resample", rng=rng, **options, **RUN)
    warned = any(note.is_warning for note in published.notes)
    return [drawn.pvalue <= SIGNIF, published.pvalue <= SIGNIF, warned]


def replicate(model: str, p: int, kind: str, rng: np.random.Generator) -> list[list[float]]:
    """Return each test's decisions on one sample, with NaN where the test does not apply."""
    y: Any = errors(kind, 300, p, rng=rng)
    if model != "data":
        y = autoregression([0.5], y)
        y = AutoReg(y[:, 0], 1).fit() if p == 1 else VAR(y).fit(1)
    residuals = wn.get_residuals(y)
    rows = []
    for method, options in TESTS.values():
        row = [np.nan] * 3
        if kind == "normal" or method not in NORMALITY_TESTS:
            with suppress(wn.DataError):
                row = decisions(residuals, method, options, rng)
        rows.append(row)
    return rows


def span(rates: np.ndarray) -> str:
    return f"{percent(rates.min())} to {percent(rates.max())}"


def summary_row(name: str, rates: np.ndarray) -> list[str]:
    """Return one test's row of the table, from its three rates in each design."""
    applies = ~np.isnan(rates[:, 0])
    drawn, published, warned = rates[applies].T
    on_target = np.sum(np.abs(drawn - SIGNIF) < ON_TARGET)
    far_off = published > FAR_OFF
    caught = np.sum(warned[far_off] >= NEARLY_ALWAYS)
    return [
        f"`{name}`",
        span(drawn),
        f"{on_target} of {len(drawn)}",
        span(published),
        f"{caught} of {far_off.sum()}",
    ]


if __name__ == "__main__":
    keys = [
        (model, p, kind)
        for model in ("data", "VAR(1)")
        for p in (1, 3, 20)
        for kind in ("normal", "own_garch")
    ]
    cells = {key: (partial(replicate, *key), 500) for key in keys}
    found = replicate_all("classical", cells, arguments(__doc__, 1221))
    rates = np.array([np.nanmean(rows, 0) for rows in found.values()])
    rows = [summary_row(name, rates[:, at]) for at, name in enumerate(TESTS)]
    lead = f"Each design has {min(map(len, found.values()))} samples."
    publish("studies.md", "classical", f"{lead}\n\n{table(HEADER, rows)}")
