"""Measure the default test's power against long lags, cycles and one correlated pair."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from scipy.signal import lfilter

import wn_diagnostics as wn

RUN: dict[str, Any] = {"n_resamples": 199, "early_stop": True, "n_jobs": 1, "progress": False}
BURN = 500
Draw = Callable[[np.random.Generator], np.ndarray]


def season(n: int, lag: int, size: float, rng: np.random.Generator) -> np.ndarray:
    polynomial = np.r_[1, np.zeros(lag - 1), -size]
    return lfilter([1], polynomial, rng.standard_normal(n + BURN))[BURN:]


def cycle(n: int, period: float, amplitude: float, rng: np.random.Generator) -> np.ndarray:
    angles = 2 * np.pi * (np.arange(n) / period + rng.random())
    return amplitude * np.sin(angles) + rng.standard_normal(n)


def distant(draw: Draw, truth: float, nlags: int, rng: np.random.Generator) -> list[bool]:
    """Return whether the default test rejects and finds the lag, and whether Ljung-Box rejects."""
    y = draw(rng)
    result = wn.test_whiteness(y, rng=rng, **RUN)
    named = result.details.get("period", result.details["lag"])
    rejects = result.pvalue <= 0.05
    ljung_box = wn.test_whiteness(y, "ljung_box", nlags).pvalue <= 0.05
    return [rejects, rejects and abs(named / truth - 1) < 0.04, ljung_box]


def pair(law: Callable[..., np.ndarray], rng: np.random.Generator) -> list[bool]:
    """Return whether the default test rejects, and whether it also lists the true pair first."""
    x = law(rng, (301, 40))
    x[1:, 0] += 0.33 * x[:-1, 1]
    result = wn.test_whiteness(x[1:], rng=rng, **RUN)
    first = result.pairs.loc[0, ["series", "lagged_series", "lag"]].tolist()
    rejects = result.pvalue <= 0.05
    return [rejects, rejects and first == ["y1", "y2", 1]]


DISTANT = {
    "0.25 at lag 24, n=600": (partial(season, 600, 24, 0.25), 24, 40),
    "0.3 at lag 52, n=520": (partial(season, 520, 52, 0.3), 52, 60),
    "Sine of amplitude 0.35 and period 37, n=400": (partial(cycle, 400, 37, 0.35), 37, 40),
    "Sine of amplitude 0.38 and period 3.3, n=400": (partial(cycle, 400, 3.3, 0.38), 3.3, 40),
}
LAWS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
}

if __name__ == "__main__":
    cells = {name: (partial(distant, *fault), 300) for name, fault in DISTANT.items()}
    cells |= {name: (partial(pair, law), 150) for name, law in LAWS.items()}
    found = replicate_all("blind_spots", cells, arguments(__doc__, 1220))
    rows = {
        name: [name, len(hits), *(percent(share, 0) for share in np.mean(hits, 0))]
        for name, hits in found.items()
    }
    header = [
        "Process",
        "Samples",
        "Default test rejects",
        "It rejects and finds the lag or period",
        "Ljung-Box",
    ]
    publish("studies.md", "distant", table(header, [rows[k] for k in DISTANT if k in rows]))
    header = ["Errors", "Samples", "Default test rejects", "It rejects and lists the pair first"]
    publish("studies.md", "pair", table(header, [rows[k] for k in LAWS if k in rows]))
