"""Measure the size and power of the tests of a volatility model, and check the fast bootstrap."""

from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from arch import arch_model
from arch.univariate import EGARCH, GARCH, Normal, SkewStudent, StudentsT
from harness import arguments, percent, publish, replicate_all, table

import wn_diagnostics as wn


class Process(NamedTuple):
    volatility: Any
    params: list[float]
    options: dict[str, Any]
    """The arguments of `arch_model` that fit it."""


SIGNIF = 0.05
# A p-value from 99 replications moves in steps of this size, so no standard error is put lower.
PVALUE_STEP = 0.01
RUN: dict[str, Any] = {"n_resamples": 99, "early_stop": True, "n_jobs": 1, "progress": False}
PROCESSES = {
    "GARCH": Process(GARCH(1, 0, 1), [0.05, 0.1, 0.85], {}),
    "GJR": Process(GARCH(1, 1, 1), [0.05, 0.04, 0.12, 0.85], {"o": 1}),
    "EGARCH": Process(EGARCH(1, 1, 1), [0.0, 0.15, -0.08, 0.95], {"vol": "EGARCH", "o": 1}),
}
# Each distribution and its shape parameters.
ERRORS = {"normal": (Normal, []), "t": (StudentsT, [8]), "skewt": (SkewStudent, [7, -0.25])}
TESTS = {
    "berkowitz": ("berkowitz", {}),
    "berkowitz, tail": ("berkowitz", {"tail": 0.05}),
    **{name: (name, {}) for name in ("pearson", "value_at_risk", "nyblom", "li_mak")},
    "jarque_bera, fitted": ("jarque_bera", {"fitted": True}),
}
# The other tests use a fixed-volatility bootstrap, which a full re-estimation does not match.
IN_ORDER = ("berkowitz", "value_at_risk", "nyblom", "li_mak")


def returns(name: str, dist: str, n: int, rng: np.random.Generator) -> np.ndarray:
    process = PROCESSES[name]
    distribution, shape = ERRORS[dist]
    draw_errors = distribution(seed=rng).simulate(np.array(shape))
    y, _ = process.volatility.simulate(np.array(process.params), n, draw_errors)
    return y


def fit(name: str, dist: str, y: np.ndarray) -> Any:
    """Fit from the true parameters, since arch's EGARCH can diverge from its default start."""
    process = PROCESSES[name]
    _, shape = ERRORS[dist]
    start = np.r_[0, process.params, shape]
    model = arch_model(y, dist=dist, rescale=False, **process.options)
    return model.fit(starting_values=start, disp="off", show_warning=False)


def decisions(residuals: Any, method: str, options: dict, rng: np.random.Generator) -> list[bool]:
    """Return whether the bootstrap test rejects, and whether the asymptotic rejects and warns."""
    published = wn.test_whiteness(residuals, method, **options)
    drawn = wn.test_whiteness(residuals, method, calibration="resample", rng=rng, **options, **RUN)
    warned = any(note.is_warning for note in published.notes)
    return [drawn.pvalue <= SIGNIF, published.pvalue <= SIGNIF, warned]


def level(name: str, dist: str, rng: np.random.Generator) -> list[list[bool]]:
    fits = [fit(name, dist, returns(name, dist, 1000, rng)) for _ in range(2)]
    residuals = wn.get_residuals(fits[0])
    rows = [decisions(residuals, method, options, rng) for method, options in TESTS.values()]
    return [*rows, decisions(fits, "engle_sheppard", {}, rng)]


def finds_skew(rng: np.random.Generator) -> bool:
    """Return whether `diagnose` rejects a symmetric t distribution for skewed returns."""
    report = wn.diagnose(
        fit("GARCH", "t", returns("GARCH", "skewt", 1500, rng)),
        rng=rng,
        n_resamples=79,
        n_jobs=1,
        progress=False,
    )
    return report["distribution"].status == "fail"


def agreement() -> str:
    """Compare the two ways to re-estimate the model, on the same bootstrap samples."""
    gaps = []
    for seed in range(20):
        rng = np.random.default_rng([1219, seed])
        # Successive seeds use each process, distribution and test in turn.
        name = list(PROCESSES)[seed % 3]
        dist = list(ERRORS)[seed // 3 % 3]
        method = IN_ORDER[seed % len(IN_ORDER)]
        fitted = fit(name, dist, returns(name, dist, 1000, rng))
        run = partial(
            wn.test_whiteness,
            fitted,
            method,
            calibration="resample",
            n_resamples=99,
            rng=seed,
            n_jobs=1,
            progress=False,
        )
        batched = run()
        with mock.patch("wn_diagnostics._models.garch.adapter.batched_process", lambda model: None):
            full = run()
        gaps.append([abs(batched.pvalue - full.pvalue), max(full.pvalue_se, PVALUE_STEP)])
    gap, error = np.transpose(gaps)
    return (
        f"In 20 samples with 99 replications each, the p-values of the two methods differ by "
        f"{gap.mean():.3f} on average, and by at most {np.max(gap / error):.1f} standard errors."
    )


if __name__ == "__main__":
    args = arguments(__doc__, 1221)
    cells: dict[Any, Any] = {
        key: (partial(level, *key), 500) for key in [("GARCH", "normal"), ("EGARCH", "t")]
    }
    found = replicate_all("garch", cells | {"skewed": (finds_skew, 100)}, args)
    rows = []
    for key in cells:
        if key not in found:
            continue
        rates = np.mean(found[key], 0)
        for test, of_test in zip([*TESTS, "engle_sheppard"], rates, strict=True):
            rows.append([f"`{test}`", ", ".join(key), len(found[key]), *map(percent, of_test)])
    text = table(
        [
            "Test",
            "Model and errors",
            "Samples",
            "Bootstrap size",
            "Asymptotic size",
            "Warning rate of the asymptotic test",
        ],
        rows,
    )
    if "skewed" in found:
        share = np.mean(found["skewed"])
        count = len(found["skewed"])
        text += f"\n\n`diagnose` rejects the error distribution in {share:.0%} of {count} "
        text += "samples in which a model with t errors is fitted to 1500 skewed t returns "
        text += "(7 degrees of freedom, skew parameter -0.25)."
    publish("studies.md", "garch", text)
    if not args.report and not args.only:
        publish("studies.md", "agreement", agreement())
