"""The level of the further classical tests, published and resampled, with their warnings."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.tsa.api import VAR, AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

# 39 draws give an exact 5% test, and the level needs no finer p-value.
RUN: dict[str, Any] = {"n_resamples": 39, "early_stop": True, "n_jobs": 1, "progress": False}
TESTS = {
    **{name: (name, {}) for name in ("robust_q", "auto_portmanteau", "monti", "bartlett")},
    "monti, weighted": ("monti", {"weighted": True}),
    "ljung_box, weighted": ("ljung_box", {"weighted": True}),
    "lm, single lag": ("lm", {"nlags": 2, "single_lag": True}),
    **{name: (name, {}) for name in ("l2", "martingale", "jarque_bera", "doornik_hansen")},
}


def replicate(model: str, p: int, kind: str, rng: np.random.Generator) -> list[list[float]]:
    y: Any = errors(kind, 300, p, rng=rng)
    if model != "data":
        y = autoregression([0.5], y)
        y = AutoReg(y[:, 0], 1).fit() if p == 1 else VAR(y).fit(1)
    record, rows = wn.get_residuals(y), []
    for method, options in TESTS.values():
        rows.append([np.nan] * 3)
        if kind != "normal" and method in ("jarque_bera", "doornik_hansen"):
            continue
        try:
            published = wn.test_whiteness(record, method, rng=rng, **options, **RUN)
            drawn = wn.test_whiteness(
                record, method, calibration="resample", rng=rng, **options, **RUN
            )
        except wn.DataError:
            continue
        rows[-1] = [
            drawn.pvalue <= 0.05,
            published.pvalue <= 0.05,
            any(x.is_warning for x in published.notes),
        ]
    return rows


if __name__ == "__main__":
    keys = [
        (model, p, kind)
        for model in ("data", "VAR(1)")
        for p in (1, 3, 20)
        for kind in ("normal", "own_garch")
    ]
    cells = {key: (partial(replicate, *key), 500) for key in keys}
    found = replicate_all("classical", cells, arguments(__doc__, 1219))
    rates = np.array([np.nanmean(rows, 0) for rows in found.values()])
    rows = []
    for name, each in zip(TESTS, rates.swapaxes(0, 1), strict=True):
        drawn, published, warned = each[~np.isnan(each[:, 0])].T
        inside = np.sum(np.abs(drawn - 0.05) < 0.0201)
        spans = [f"{percent(x.min())} to {percent(x.max())}" for x in (drawn, published)]
        caught = f"{np.sum(warned[published > 0.15] >= 0.9)} of {np.sum(published > 0.15)}"
        rows.append([f"`{name}`", spans[0], f"{inside} of {len(drawn)}", spans[1], caught])
    header = [
        "Test",
        "Resampled",
        "Cells at 3% to 7%",
        "Published",
        "Cells above 15% that warn 90% of the time",
    ]
    lead = f"Each cell has {min(map(len, found.values()))} samples."
    publish("studies.md", "classical", f"{lead}\n\n{table(header, rows)}")
