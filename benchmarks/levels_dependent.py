"""Measure the default test's size for dependent, skewed or very long uncorrelated series."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR, AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

RUN: dict[str, Any] = {"n_resamples": 39, "early_stop": True, "n_jobs": 1, "progress": False}


def process(name: str, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    e = rng.standard_normal((n + 52, p))
    if name == "all-pass":
        e = lfilter([1, -2], [1, -0.5], rng.exponential(size=e.shape) - 1, axis=0)
    elif name == "product":
        e = e[1:-1] * e[:-2] * (e[:-2] + e[2:] + 1)
    elif name == "bilinear":
        shocks = e.copy()
        for t in range(2, len(e)):
            e[t] += 0.5 * shocks[t - 1] * e[t - 2]
    elif name == "lognormal":
        e = np.exp(e)
    elif name == "skewed, variance follows a sign":
        e = rng.exponential(size=e.shape) - 1
        e[1:, 1:] *= np.where(e[:-1, :1] > 0, 1.5, 0.5)
    else:
        assert name == "skewed, shared volatility"
        scale = np.exp(0.15 * autoregression([0.95], rng.standard_normal((len(e), 1))))
        e = scale * errors("skewed", len(e), p, rng=rng)
    return e[-n:]


def short(name: str, n: int, p: int, order: int, rng: np.random.Generator) -> list[bool]:
    y = process(name, n, p, rng)
    result = wn.test_whiteness(VAR(autoregression([0.5], y)).fit(1) if order else y, rng=rng, **RUN)
    return [result.pvalue <= 0.05, any(note.is_warning for note in result.notes)]


def long(kind: str, p: int, order: int, rng: np.random.Generator) -> list[bool]:
    y: Any = errors(kind, 10_000 * p + order, p, rng=rng)
    if order:
        y = autoregression([0.5, 0.2], y)
        y = AutoReg(y[:, 0], order).fit() if p == 1 else VAR(y).fit(order)
    result = wn.test_whiteness(y, rng=rng, progress=False, n_jobs=1)
    return [result.pvalue <= 0.05, result.calibration == "asymptotic"]


def sequential(n: int, p: int, order: int, rng: np.random.Generator) -> list[float]:
    fit = VAR(autoregression([0.4], rng.standard_normal((n, p)))).fit(order)
    result = wn.test_whiteness(fit, rng=rng, progress=False, n_jobs=1)
    return [result.pvalue <= 0.05, result.n_resamples / 100]


SEQUENTIAL = {
    ("sequential", f"VAR({order})", p, n): (partial(sequential, n, p, order), 100)
    for n, p, order in [(300, 20, 2), (400, 6, 12)]
}
CELLS: dict[tuple, Any] = {}
for name in ("all-pass", "product", "bilinear"):
    for p in (1, 3, 30):
        for n in (300, 2000):
            CELLS[name, "data", p, n] = partial(short, name, n, p, 0), 300 if p < 30 else 100
for name in ("lognormal", "skewed, shared volatility"):
    for p, n, order in [(3, 300, 0), (30, 300, 0), (150, 100, 0), (20, 300, 1)]:
        model = "VAR(1)" if order else "data"
        CELLS[name, model, p, n] = partial(short, name, n, p, order), 300 if p < 30 else 150
SIGNS = "skewed, variance follows a sign"
CELLS[SIGNS, "data", 12, 1500] = partial(short, SIGNS, 1500, 12, 0), 400
LONG = {
    ("long", kind, ["data", "", "AR(2)"][order], p): (
        partial(long, kind, p, order),
        300 if p == 1 else 150,
    )
    for kind, p, order in [
        *(("normal", p, order) for p in (1, 3) for order in (0, 2)),
        ("variance_break", 1, 2),
        ("variance_break", 3, 0),
    ]
}

if __name__ == "__main__":
    found = replicate_all("dependent", CELLS | LONG | SEQUENTIAL, arguments(__doc__, 1221))
    rows = {key: [len(hits), *map(percent, np.mean(hits, 0))] for key, hits in found.items()}
    header = ["Process", "Fitted model", "p", "n", "Samples", "Size", "Warning rate"]
    publish("studies.md", "dependent", table(header, [[*k, *rows[k]] for k in CELLS if k in rows]))
    header = ["Errors", "Fitted model", "p", "Samples", "Size", "Share with an asymptotic p-value"]
    publish("studies.md", "long", table(header, [[*k[1:], *rows[k]] for k in LONG if k in rows]))
    header = ["Fitted model", "p", "n", "Samples", "Size", "Mean number of replications"]
    rows = [[*k[1:], *rows[k]] for k in SEQUENTIAL if k in rows]
    publish("studies.md", "sequential", table(header, rows))
