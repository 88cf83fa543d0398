"""The level of the adaptive test and of each published calibration, and the warnings.

Writes its tables and heat map into docs/calibration.md. Stop and start it at will.
"""

from functools import partial
from typing import Any

import numpy as np
from grid import EXTRA, GRID, INDEPENDENT, Cell
from harness import arguments, replicate_all

import wn_diagnostics as wn
from wn_diagnostics._api import METHODS
from wn_diagnostics._methods.adaptive import WEIGHTS
from wn_diagnostics._parallel import Runner

DRAWS = 99
RUN: dict[str, Any] = {"n_resamples": DRAWS, "n_jobs": 1, "progress": False}

# Each entry is a method, its options, and the share of the replications on which it runs.
CORRELATION = {
    **{name: (name, {}, 1) for name in ("box_pierce", "hosking", "li_mcleod", "ljung_box")},
    "mahdi_mcleod": ("mahdi_mcleod", {}, 1),
    "lm": ("lm", {}, 1),
    "lm_f": ("lm", {"form": "f"}, 1),
    "lm_hc": ("lm", {"cov_type": "HC3"}, 1),
    "tiao_box": ("tiao_box", {}, 1),
    "max_correlation": ("max_correlation", {}, 0.3),
    "max_correlation_studentized": ("max_correlation", {"studentize": True}, 0.1),
    "max_correlation_tspca": (
        "max_correlation",
        {"pretransform": "tspca", "precision": "sample"},
        0.1,
    ),
    "subspace_cca": ("subspace", {}, 0.3),
    "subspace_beta": ("subspace", {"statistic": "beta"}, 0.3),
    "rank_max": ("rank_max", {}, 1),
    "frobenius": ("frobenius", {}, 1),
}
# Their null holds only where the errors are independent.
VARIANCE = {
    **{name: (name, {}, 1) for name in ("norm", "norm_rank", "ling_li", "ling_li_rank")},
    "mcleod_li": ("mcleod_li", {}, 1),
    "arch_lm": ("arch_lm", {}, 0.3),
    "arch_lm_series": ("arch_lm", {"per_series": True}, 0.3),
    "li_mak": ("li_mak", {}, 1),
    "li_mak_rank": ("li_mak", {"rank": True}, 1),
    "sign_bias": ("sign_bias", {}, 1),
    "sign_bias_rank": ("sign_bias", {"rank": True}, 0.3),
}
FACTS = ("n", "p", "nlags", "model_df", "order", "root", "leak")
SHARED_FACTS = ("common", "own", "kurtosis")


def adaptive_rejects(test: wn.AdaptiveTest, seed: int) -> bool:
    """The decision of test.run(rng=seed) at 5%, without the draws that cannot change it."""
    stream = int(np.random.default_rng(seed).integers(2**63))
    drawer, observed = test._drawer("resample", stream)[1], test._statistics
    draws = np.empty((0, *observed.shape))
    with Runner(1, False, "") as runner:
        for stop in (16, 28, 48, 72, DRAWS):
            draws = np.concatenate([draws, drawer.draw(len(draws), stop, runner, 0)])
            # More draws only lower the ranks. Past this point the five largest values of
            # the dense part outscore the observed one whatever follows.
            ranks = 1 + np.sum(draws[:, -1] >= observed[-1], 0)
            if WEIGHTS @ (1 / ranks) <= WEIGHTS[1] / 5:
                return False
    return (
        test._from_draws(observed, draws[np.isfinite(draws).all((1, 2))], 0.05).pvalues[-1] <= 0.05
    )


def replicate(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Each test's decision, with the facts from which its warning follows."""
    record = wn.get_residuals(cell.sample(rng))
    lot, seed = rng.random(), int(rng.integers(2**31))
    adaptive = wn.AdaptiveTest(record, cell.nlags)
    row: dict[str, Any] = {"adaptive": adaptive_rejects(adaptive, seed)}
    if lot < 0.01:
        assert row["adaptive"] == (adaptive.run(rng=seed, **RUN).conclusion == "reject")
    row["shared"] = {name: getattr(adaptive._evidence, name) for name in SHARED_FACTS}
    facts: dict[int, dict[str, float]] = {}
    tests = CORRELATION | (VARIANCE if cell.errors in INDEPENDENT else {})
    for key, (method, options, share) in tests.items():
        if lot >= share:
            continue
        try:
            test = METHODS[method](record, None if key == "tiao_box" else cell.nlags, **options)
            result = test.run(rng=rng, early_stop=True, **RUN)
        except (wn.DataError, wn.ResourceLimitError, wn.UnsupportedInputError, wn.OptionError):
            continue
        if result.nlags not in facts:
            facts[result.nlags] = {name: getattr(test._evidence, name) for name in FACTS}
        row[key] = result.conclusion == "reject", facts[result.nlags]
    return row


if __name__ == "__main__":
    args = arguments(__doc__, seed=2)
    cells = {cell: (partial(replicate, cell), cell.replications) for cell in GRID + EXTRA}
    rows = replicate_all("size", cells, args)
