"""The level of the adaptive test and of each published calibration, and the warnings.

Writes its tables and heat map into docs/calibration.md. Stop and start it at will.
"""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from grid import ERRORS, EXTRA, GRID, INDEPENDENT, Cell
from harness import DOCS, arguments, percent, publish, replicate_all, table
from matplotlib.colors import BoundaryNorm, ListedColormap

import wn_diagnostics as wn
from wn_diagnostics._api import METHODS
from wn_diagnostics._calibration import draws as mc
from wn_diagnostics._calibration import trust
from wn_diagnostics._methods.subspace import _blocks
from wn_diagnostics._parallel import Runner

DRAWS = 99
RUN: dict[str, Any] = {"n_resamples": DRAWS, "n_jobs": 1, "progress": False}

Tests = dict[str, tuple[str, dict[str, Any]]]
"""From a test's name in the trust rules to its method and options."""

CORRELATION: Tests = {
    **{name: (name, {}) for name in ("box_pierce", "hosking", "li_mcleod", "ljung_box")},
    "mahdi_mcleod": ("mahdi_mcleod", {}),
    "lm": ("lm", {}),
    "lm_f": ("lm", {"form": "f"}),
    "lm_hc": ("lm", {"cov_type": "HC3"}),
    "tiao_box": ("tiao_box", {}),
    "subspace_cca": ("subspace", {}),
    "subspace_beta": ("subspace", {"statistic": "beta"}),
    **{name: (name, {}) for name in ("rank_max", "frobenius", "max_correlation")},
    "max_correlation_tspca": ("max_correlation", {"pretransform": "tspca", "precision": "sample"}),
}
# This option is in no paper and is costly, so it runs on a fifth of the samples.
STUDENTIZED: Tests = {"max_correlation_studentized": ("max_correlation", {"studentize": True})}
# Their null holds only where the errors are independent.
VARIANCE: Tests = {
    **{name: (name, {}) for name in ("norm", "norm_rank", "ling_li", "ling_li_rank")},
    "mcleod_li": ("mcleod_li", {}),
    "arch_lm": ("arch_lm", {}),
    "arch_lm_series": ("arch_lm", {"per_series": True}),
    "li_mak": ("li_mak", {}),
    "li_mak_rank": ("li_mak", {"rank": True}),
    "sign_bias": ("sign_bias", {}),
    "sign_bias_rank": ("sign_bias", {"rank": True}),
}
TESTS = ("adaptive", *CORRELATION, *STUDENTIZED, *VARIANCE)
FACTS = ("n", "p", "nlags", "model_df", "order", "root", "leak")
SHARED_FACTS = ("common", "own", "garch", "kurtosis", "balance")


def stream(seed: int) -> int:
    """The seed of the draws that run(rng=seed) makes."""
    return int(np.random.default_rng(seed).integers(2**63))


def adaptive_rejects(test: wn.AdaptiveTest, seed: int) -> bool:
    """The decision of test.run(rng=seed) at 5%, without the draws that cannot change it."""
    scheme, drawer, _ = test._drawer("resample", stream(seed))
    observed = test._statistics
    draws = np.empty((0, *observed.shape))
    with Runner(1, False, "") as runner:
        for stop in (12, 22, 36, 54, 76, DRAWS):
            draws = np.concatenate([draws, drawer.draw(len(draws), stop, runner, 0)])
            # A draw that is larger in every part is larger in their combination.
            if (draws[:, -1] >= observed[-1]).all(1).sum() >= mc.allowed(DRAWS, 0.05):
                return False
    good = draws[np.isfinite(draws).all((1, 2))]
    return bool(test._from_draws(observed, good, scheme, 0.05).pvalues[-1] <= 0.05)


def adaptive(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    test = wn.AdaptiveTest(cell.sample(rng), cell.nlags)
    lot, seed = rng.random(), int(rng.integers(2**31))
    decision = adaptive_rejects(test, seed)
    if lot < 0.01:
        assert decision == (test.run(rng=seed, **RUN).conclusion == "reject")
    return {"adaptive": decision}


def rejects(test: wn.WhitenessTest, seed: int) -> bool:
    """The decision of test.run(rng=seed) at 5%, without the tables and the warning."""
    if isinstance(test, wn.SubspaceTest):
        # Fixing the blocks spares the smaller ones, which only the table by lag uses.
        test._past, test._future = _blocks(test._nlags, None, None)
    if test._published == "asymptotic":
        return bool(test._asymptotic("asymptotic", 0.05).pvalues[-1] <= 0.05)
    drawer, observed = test._drawer("multiplier", stream(seed))[1], test._statistics[-1]
    with Runner(1, False, "") as runner:
        # No draw is smaller than its part at lag 1, which alone often rules out a rejection.
        first_lag = replace(drawer, x=drawer.x[: drawer.multipliers.n + 1])
        if np.sum(first_lag.draw(0, 64, runner, 0) > observed) >= mc.allowed(DRAWS, 0.05):
            return False
        draw = partial(drawer.draw, runner=runner, share=0)
        draws = mc.until_settled(draw, observed, DRAWS, 0.05)
    return bool(mc.pvalues(observed, draws[:, -1]) <= 0.05)


def decisions(tests: Tests, cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Each test's decision, with the facts from which its warning follows."""
    record = wn.get_residuals(cell.sample(rng))
    lot, seed = rng.random(), int(rng.integers(2**31))
    evidence = wn.AdaptiveTest(record)._evidence
    row: dict[str, Any] = {"shared": {name: getattr(evidence, name) for name in SHARED_FACTS}}
    facts: dict[int, dict[str, float]] = {}
    for key, (method, options) in tests.items():
        make = partial(
            METHODS[method], record, None if key == "tiao_box" else cell.nlags, **options
        )
        try:
            test = make()
            decision = rejects(test, seed)
        except (wn.DataError, wn.ResourceLimitError, wn.UnsupportedInputError, wn.OptionError):
            continue
        if test._nlags not in facts:
            facts[test._nlags] = {name: getattr(test._evidence, name) for name in FACTS}
        row[key] = decision, facts[test._nlags]
        if lot < 0.01:
            result = make().run(rng=seed, **RUN)
            assert decision == (result.conclusion == "reject")
            assert warned(cell, key, row) == (trust.UNRELIABLE in str(result.notes))
    return row


def published(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    return decisions(CORRELATION | (VARIANCE if cell.errors in INDEPENDENT else {}), cell, rng)


def studentized(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    return decisions(STUDENTIZED, cell, rng)


def warned(cell: Cell, key: str, row: dict[str, Any]) -> bool:
    """Today's rules on the stored facts, so that a rule can change without a new study."""
    facts = row[key][1]
    model = {"spent": facts["model_df"] / facts["p"], "quasi_likelihood": "EGARCH" in cell.model}
    evidence: Any = SimpleNamespace(**facts, **row["shared"], **model)
    return trust.published(key, evidence) is not None


def summarize(found: dict[Cell, list[dict[str, Any]]]) -> pd.DataFrame:
    """For each cell and test: the shares rejected, warned of, and rejected without a warning."""
    out = []
    for cell, rows in found.items():
        for key in TESTS:
            pairs = [
                (row[key], False) if key == "adaptive" else (row[key][0], warned(cell, key, row))
                for row in rows
                if key in row
            ]
            if pairs:
                reject, warn = np.array(pairs).T
                shares = reject.mean(), warn.mean(), np.mean(reject & ~warn)
                out.append([cell.row, cell.errors, cell in GRID, key, len(pairs), *shares])
    columns = ["model", "errors", "grid", "test", "samples", "rate", "warned", "silent"]
    return pd.DataFrame(out, columns=columns)


def span(shares: pd.Series) -> str:
    return f"{percent(shares.min(), 0)} to {percent(shares.max(), 0)}" if len(shares) else "-"


def report(rates: pd.DataFrame) -> None:
    ours, others = (rates[(rates["test"] == "adaptive") == is_it] for is_it in (True, False))
    grid = ours[ours["grid"]]
    inside = grid["rate"].round(6).between(0.03, 0.07)
    lines = []
    for model, cells in ours.groupby("model", sort=False):
        text = {row.errors: percent(row.rate) for row in cells.itertuples()}
        marked = {k: v if 3 <= float(v) <= 7 else f"**{v}**" for k, v in text.items()}
        lines.append(
            [model, cells["samples"].min(), *(marked.get(k, "") for k in (*ERRORS, "cauchy"))]
        )
    lead = (
        f"`adaptive` rejects 3% to 7% in {inside.sum()} of the main grid's {len(grid)} cells "
        f"({inside.mean():.1%}), and from {grid['rate'].min():.1%} to "
        f"{grid['rate'].max():.1%} in all."
    )
    header = ["Model", "Samples", *ERRORS, "cauchy"]
    publish("calibration.md", "adaptive", f"{lead}\n\n{table(header, lines)}")

    lines = []
    for key, cells in others.groupby("test", sort=False):
        bad, good = cells[cells["rate"] > 0.15], cells[cells["rate"].between(0.025, 0.075)]
        caught = f"{(bad['warned'] >= 0.9).sum()} of {len(bad)}"
        false = percent(good["warned"].median(), 0) if len(good) else "-"
        counts = f"{cells['samples'].min()} to {cells['samples'].max()}"
        lines.append(
            [
                f"`{key}`",
                counts,
                span(cells["rate"]),
                caught,
                false,
                percent(cells["silent"].max(), 0),
            ]
        )
    header = ["Test", "Samples", "Rejects", "Cells above 15% that warn 90% of the time"]
    header += ["Median warned where the level holds", "Most rejected without a warning"]
    publish("calibration.md", "published", table(header, lines))

    textbook = others[
        others["test"].isin(["hosking", "lm"])
        & others["model"].str.fullmatch(r"VAR\(\d\), p=[23], n=300")
        & (others["errors"] == "normal")
    ]
    missed = others[(others["rate"] > 0.15) & (others["warned"] < 0.9)]
    lines = [
        [
            f"`{r.test}`",
            r.model,
            r.errors,
            r.samples,
            *(percent(x, 0) for x in (r.rate, r.warned, r.silent)),
        ]
        for r in pd.concat([textbook, missed]).itertuples()
    ]
    header = ["Test", "Model", "Errors", "Samples", "Rejects", "Warns", "Rejects without a warning"]
    publish("calibration.md", "textbook", table(header, lines[: len(textbook)]))
    publish(
        "calibration.md",
        "missed",
        table(header, lines[len(textbook) :]) if len(missed) else "None.",
    )


def heat_map(rates: pd.DataFrame) -> None:
    models = list(dict.fromkeys(rates.loc[rates["grid"], "model"]))
    figure, axes = plt.subplots(
        7, 4, figsize=(12, 23), sharex=True, sharey=True, layout="constrained"
    )
    colours = BoundaryNorm([0, 1, 3, 7.05, 10, 15, 50, 100.1], 7)
    palette = ListedColormap(
        ["#4393c3", "#d1e5f0", "white", "#fddbc7", "#f4a582", "#d6604d", "#b2182b"]
    )
    for ax, test in zip(axes.flat, TESTS, strict=True):
        cells = rates[rates["test"] == test].pivot(index="model", columns="errors", values="rate")
        values = 100 * cells.reindex(index=models, columns=[*ERRORS, "cauchy"])
        ax.imshow(values, cmap=palette.with_extremes(bad="#dddddd"), norm=colours, aspect="auto")
        for (i, j), value in np.ndenumerate(values):
            if not np.isnan(value):
                ink = "white" if value >= 50 else "black"
                ax.text(j, i, f"{value:.0f}", ha="center", va="center", fontsize=7, color=ink)
        ax.set_title(test, fontsize=10)
        ax.set_xticks(range(7), values.columns, rotation=90, fontsize=8)
        ax.set_yticks(range(len(models)), models, fontsize=7)
    figure.suptitle("Percent of correct models rejected at the 5% level (grey: not run)")
    figure.savefig(DOCS / "size.png", dpi=90)


if __name__ == "__main__":
    args = arguments(__doc__, 5)
    found: dict[Cell, list[dict[str, Any]]] = {cell: [] for cell in GRID + EXTRA}
    for study, step in ((adaptive, 1), (published, 1), (studentized, 5)):
        cells = {cell: (partial(study, cell), cell.replications // step) for cell in found}
        for cell, rows in replicate_all(study.__name__, cells, args).items():
            found[cell] += rows
    rates = summarize(found)
    report(rates)
    heat_map(rates)
