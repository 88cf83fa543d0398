"""Measure the size of tests for correct models of a rate that seldom changes."""

from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from harness import arguments, percent, publish, replicate_all, table

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

RUN: dict[str, Any] = {"n_resamples": 199, "n_jobs": 1, "progress": False}
TESTS = ("ling_li_rank", "norm_rank", "rank_max", "sign_bias", "lm", "adaptive")
N = 180


def changes(rng: np.random.Generator, unchanged: float = 0.88) -> Any:
    """Simulate independent changes of a rate. Most are zero, and the others are 0.25 or -0.25."""
    moved = (1 - unchanged) / 2
    return rng.choice([0, 0.25, -0.25], N, p=[unchanged, moved, moved])


DESIGNS = {
    "AR(3) of the changes": lambda rng: sm.tsa.AutoReg(changes(rng), 3).fit(),
    "AR(3), half of the changes zero": lambda rng: sm.tsa.AutoReg(changes(rng, 0.5), 3).fit(),
    "AR(1) with root 0.5 and such errors": lambda rng: sm.tsa.AutoReg(
        autoregression([0.5], changes(rng)), 1
    ).fit(),
    "VAR(2) with two normal series": lambda rng: sm.tsa.VAR(
        np.column_stack([changes(rng), rng.standard_normal((N, 2))])
    ).fit(2),
    "VAR(2) of three such rates": lambda rng: sm.tsa.VAR(
        np.column_stack([changes(rng) for _ in range(3)])
    ).fit(2),
}


def rejections(design: str, rng: np.random.Generator) -> list[bool]:
    fit = DESIGNS[design](rng)
    found = []
    for method in TESTS:
        options = {"rank": True} if method == "sign_bias" else {}
        result = wn.test_whiteness(fit, method, calibration="auto", rng=rng, **options, **RUN)
        found.append(result.pvalue <= 0.05)
    return [*found, wn.diagnose(fit, rng=rng, **RUN).advice is not None]


if __name__ == "__main__":
    cells = {design: (partial(rejections, design), 100) for design in DESIGNS}
    found = replicate_all("sticky_rates", cells, arguments(__doc__, 4413))
    rows = [[key, len(hits), *map(percent, np.mean(hits, 0))] for key, hits in found.items()]
    header = ["Model", "Samples", *(f"`{method}`" for method in TESTS), "`diagnose`"]
    publish("studies.md", "sticky", table(header, rows))
