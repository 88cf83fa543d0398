"""Measure the default test's size and power if a few outliers make up most of the variance."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from scipy.signal import lfilter
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import ARIMA, VAR, VECM, AutoReg

import wn_diagnostics as wn

ROWS = 240
SAMPLES = 100
EPISODES = ("t(2.5) errors", "large shocks", "crash and rebound")


def series(rng: np.random.Generator, episode: str, p: int, ar: Any = (), ma: Any = ()) -> Any:
    shocks = rng.standard_normal((ROWS, p))
    if episode == "t(2.5) errors":
        shocks = rng.standard_t(2.5, shocks.shape)
    if episode == "large shocks":
        shocks[200:204] *= 20
    y = lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], shocks, axis=0)
    if episode == "crash and rebound":
        y[200:203] += np.outer([-6, -25, 20], rng.uniform(0.7, 1.3, p))
    return y


def arima(y: Any, order: tuple[int, int, int]) -> Any:
    return ARIMA(y, order=order).fit(cov_type="none")


def vecm(draw: Any) -> Any:
    walk = draw(1, [1])
    return VECM(np.hstack([walk, walk + draw(2, [0.5])]), coint_rank=2, deterministic="co").fit()


def regression(draw: Any, ar: list[float]) -> Any:
    x = add_constant(np.sin(np.arange(ROWS) / 9))
    return OLS(x.sum(1) + draw(1, ar)[:, 0], x).fit()


CORRECT = {
    "VAR(1)": lambda draw: VAR(draw(3, [0.5])).fit(1),
    "VECM": vecm,
    "AutoReg(2)": lambda draw: AutoReg(draw(1, [0.5, 0.3]), 2).fit(),
    "OLS": lambda draw: regression(draw, []),
    "ARIMA(1,0,1)": lambda draw: arima(draw(1, [0.6], [0.4]), (1, 0, 1)),
    "ARIMA(0,1,1)": lambda draw: arima(draw(1, [1], [0.4]), (0, 1, 1)),
    "3 AutoReg(1)": lambda draw: [AutoReg(y, 1).fit() for y in draw(3, [0.5]).T],
    "table of 1 series": lambda draw: draw(1),
    "table of 3 series": lambda draw: draw(3),
}
WRONG = {
    "VAR(0) for a VAR(1)": lambda draw: VAR(draw(3, [0.3])).fit(0),
    "VAR(1) for a VAR(2)": lambda draw: VAR(draw(3, [0.3, 0.25])).fit(1),
    "OLS with AR(1) errors": lambda draw: regression(draw, [0.3]),
    "ARIMA(1,0,0) for an AR(2)": lambda draw: arima(draw(1, [0.3, 0.35]), (1, 0, 0)),
    "ARIMA(0,1,0) for an ARIMA(0,1,1)": lambda draw: arima(draw(1, [1], [0.4]), (0, 1, 0)),
    "table of 1 AR(1) series": lambda draw: draw(1, [0.3]),
    "table of 3 AR(1) series": lambda draw: draw(3, [0.3]),
}


def demand(rng: np.random.Generator, share: float) -> Any:
    return (rng.random(ROWS) < share) * rng.lognormal(1, 1, ROWS).round()


DEMAND = {
    "table": lambda y: y,
    "AutoReg(1)": lambda y: AutoReg(y, 1).fit(),
}


def tested(data: Any, rng: np.random.Generator) -> list[bool]:
    """Return whether the test rejects, and whether each of its two parts would do so alone."""
    result = wn.test_whiteness(data, rng=rng, n_resamples=199, early_stop=True, n_jobs=1)
    parts = ("pvalue_with_episode", "pvalue_without_episode")
    pvalues = [result.pvalue, *(result.details.get(part, result.pvalue) for part in parts)]
    return [pvalue <= 0.05 for pvalue in pvalues]


def with_episode(name: str, episode: str, rng: np.random.Generator) -> list[bool]:
    return tested((CORRECT | WRONG)[name](partial(series, rng, episode)), rng)


def intermittent(name: str, share: float, rng: np.random.Generator) -> list[bool]:
    return tested(DEMAND[name](demand(rng, share)), rng)


SHARES = (0.05, 0.2, 0.6)
CELLS: dict[tuple, Any] = {}
for name in CORRECT | WRONG:
    for episode in EPISODES:
        CELLS[name, episode] = (
            partial(with_episode, name, episode),
            SAMPLES * (1 + (name in CORRECT)),
        )
for name in DEMAND:
    for share in SHARES:
        CELLS[name, share] = partial(intermittent, name, share), 2 * SAMPLES


def cell(hits: list[list[bool]]) -> str:
    combined, own, retest = (percent(share, 0) for share in np.mean(hits, 0))
    return combined if combined == own == retest else f"{combined} ({own}, {retest})"


if __name__ == "__main__":
    found = replicate_all("episodes", CELLS, arguments(__doc__, seed=2021))
    rows = [[name, *(cell(found[name, each]) for each in EPISODES)] for name in CORRECT | WRONG]
    publish("studies.md", "episodes", table(["Model", *EPISODES], rows))
    rows = [[name, *(cell(found[name, share]) for share in SHARES)] for name in DEMAND]
    header = ["Input", *(f"demand in {share:.0%} of periods" for share in SHARES)]
    publish("studies.md", "intermittent", table(header, rows))
