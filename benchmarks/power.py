"""Size-adjusted power of the adaptive test, of its parts, and of max_correlation."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn
from wn_diagnostics._methods.adaptive_parts import PARTS
from wn_diagnostics.simulation import autoregression, chang_yao_zhou

RUN: dict[str, Any] = {"n_resamples": 199, "n_jobs": 1, "progress": False}


def omitted_lag(p: int, kind: str, size: float, rng: np.random.Generator) -> Any:
    """A VAR(1) fitted to 300 rows that also have one, or all, coefficients at lag 2."""
    second = size * rng.choice([-1.0, 1.0], (p, p))
    if kind == "one":
        second = size * np.outer(np.eye(p)[0], np.eye(p)[1])
    return VAR(autoregression([0.5, second], rng.standard_normal((350, p)))[50:]).fit(1)


def paper(model: int, shuffled: bool, rng: np.random.Generator) -> Any:
    data = chang_yao_zhou(model, 300, 50, rng=rng)
    return rng.permutation(data) if shuffled else data


def replicate(sample: Any, nlags: int, null: bool, rng: np.random.Generator) -> list[float]:
    data = sample(rng)
    result = wn.test_whiteness(data, nlags=nlags, rng=rng, **RUN)
    pvalues = [result.pvalue, *(result.details[f"{part}_pvalue"] for part in PARTS)]
    if null:
        return pvalues
    published = wn.test_whiteness(data, "max_correlation", nlags, rng=rng, early_stop=True, **RUN)
    return [*pvalues, published.pvalue]


def adjusted(pvalues: np.ndarray, null: np.ndarray) -> float:
    """Power at the cut-off, randomized on ties, that rejects 5% of the null samples."""
    cut = np.sort(null)[int(0.05 * len(null))]
    share = (0.05 - np.mean(null < cut)) / np.mean(null == cut)
    return float(np.mean(pvalues < cut) + share * np.mean(pvalues == cut))


def shares(pvalues: np.ndarray, null: np.ndarray) -> list[float]:
    """The adjusted power of each part and of the test, and its share of the best part's."""
    test, *parts = (adjusted(pvalues[:, j], null[:, j]) for j in range(1 + len(PARTS)))
    return [*parts, test, test / max(parts)]


def standard_error(pvalues: np.ndarray, null: np.ndarray) -> float:
    """Of the share, by resampling both sets: the cut-offs are estimates too."""
    rng = np.random.default_rng(0)
    again = [shares(*(rng.choice(x, len(x)) for x in (pvalues, null)))[-1] for _ in range(500)]
    return float(np.std(again))


# Samples for each number of series, kind and size; most where the share is hardest to measure.
SAMPLES = {
    3: {("one", 0.18): 2000, ("one", 0.25): 1000, ("all", 0.06): 2000, ("all", 0.09): 1000},
    20: {
        ("one", 0.26): 1500,
        ("one", 0.3): 1000,
        ("one", 0.35): 1000,
        ("one", 0.42): 500,
        ("all", 0.025): 1500,
        ("all", 0.03): 1000,
        ("all", 0.04): 500,
    },
}
CELLS, NULL_OF = {}, {}
for p, counts in SAMPLES.items():
    null = f"VAR(1), p={p}, correct"
    CELLS[null] = partial(replicate, partial(omitted_lag, p, "one", 0.0), 5, True), 4000
    for (kind, size), count in counts.items():
        name = f"VAR(1), p={p}, {kind} omitted at {size}"
        CELLS[name] = partial(replicate, partial(omitted_lag, p, kind, size), 5, False), count
        NULL_OF[name] = null
for model in (4, 5):
    name = f"Chang-Yao-Zhou model {model}, p=50, K=2"
    NULL_OF[name] = name + ", shuffled"
    CELLS[name] = partial(replicate, partial(paper, model, False), 2, False), 200
    CELLS[NULL_OF[name]] = partial(replicate, partial(paper, model, True), 2, True), 200

if __name__ == "__main__":
    found = {
        k: np.array(v) for k, v in replicate_all("power", CELLS, arguments(__doc__, 9)).items()
    }
    rows = []
    for name, null in NULL_OF.items():
        if name not in found or null not in found:
            continue
        *power, share = (percent(x, 0) for x in shares(found[name], found[null]))
        share += f" ± {percent(standard_error(found[name], found[null]), 0)}"
        raw = (percent(x, 0) for x in np.mean(found[name] <= 0.05, 0)[[0, -1]])
        rows.append([name, len(found[name]), *power, share, *raw])
    header = ["Alternative", "Samples", *map(str.title, PARTS), "`adaptive`", "Share of best part"]
    header += ["`adaptive`, unadjusted", "`max_correlation`, unadjusted"]
    publish("calibration.md", "power", table(header, rows))
