"""The level of the adaptive test and of each published calibration, and the warnings.

Writes its tables and heat map into docs/calibration.md. Stop and start it at will.
"""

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
from wn_diagnostics._calibration import trust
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
SHARED_FACTS = ("common", "own", "garch", "kurtosis")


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


def adaptive(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    test = wn.AdaptiveTest(cell.sample(rng), cell.nlags)
    lot, seed = rng.random(), int(rng.integers(2**31))
    rejects = adaptive_rejects(test, seed)
    if lot < 0.01:
        assert rejects == (test.run(rng=seed, **RUN).conclusion == "reject")
    return {"adaptive": rejects}


def published(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Each test's decision, with the facts from which its warning follows."""
    record, lot = wn.get_residuals(cell.sample(rng)), rng.random()
    evidence = wn.AdaptiveTest(record)._evidence
    row: dict[str, Any] = {"shared": {name: getattr(evidence, name) for name in SHARED_FACTS}}
    facts: dict[int, dict[str, float]] = {}
    tests = CORRELATION | (VARIANCE if cell.errors in INDEPENDENT else {})
    for key, (method, options, share) in tests.items():
        if lot >= share:
            continue
        try:
            test = METHODS[method](record, None if key == "tiao_box" else cell.nlags, **options)
            test._doubt = lambda: None  # `warned` applies the rules later
            result = test.run(rng=rng, early_stop=True, **RUN)
        except (wn.DataError, wn.ResourceLimitError, wn.UnsupportedInputError, wn.OptionError):
            continue
        if result.nlags not in facts:
            facts[result.nlags] = {name: getattr(test._evidence, name) for name in FACTS}
        row[key] = result.conclusion == "reject", facts[result.nlags]
    return row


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
        for key in ("adaptive", *CORRELATION, *VARIANCE):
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
    tests = ["adaptive", *(k for k in CORRELATION | VARIANCE if k in set(rates["test"]))]
    models = list(dict.fromkeys(rates.loc[rates["grid"], "model"]))
    figure, axes = plt.subplots(
        7, 4, figsize=(12, 23), sharex=True, sharey=True, layout="constrained"
    )
    colours = BoundaryNorm([0, 1, 3, 7.05, 10, 15, 50, 100.1], 7)
    palette = ListedColormap(
        ["#4393c3", "#d1e5f0", "white", "#fddbc7", "#f4a582", "#d6604d", "#b2182b"]
    )
    for ax, test in zip(axes.flat, tests, strict=True):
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
    for study in (adaptive, published):
        cells = {cell: (partial(study, cell), cell.replications) for cell in found}
        for cell, rows in replicate_all(study.__name__, cells, args).items():
            found[cell] += rows
    rates = summarize(found)
    report(rates)
    heat_map(rates)
