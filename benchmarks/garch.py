"""The tests of a volatility model: their level, their power, and the batched refit's accuracy."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from arch import arch_model
from arch.univariate import EGARCH, GARCH, Normal, SkewStudent, StudentsT
from harness import arguments, percent, publish, replicate_all, table

import wn_diagnostics as wn

RUN: dict[str, Any] = {"n_resamples": 99, "early_stop": True, "n_jobs": 1, "progress": False}
PROCESSES = {
    "GARCH": (GARCH(1, 0, 1), [0.05, 0.1, 0.85], {}),
    "GJR": (GARCH(1, 1, 1), [0.05, 0.04, 0.12, 0.85], {"o": 1}),
    "EGARCH": (EGARCH(1, 1, 1), [0.0, 0.15, -0.08, 0.95], {"vol": "EGARCH", "o": 1}),
}
ERRORS = {"normal": (Normal, []), "t": (StudentsT, [8]), "skewt": (SkewStudent, [7, -0.25])}
TESTS = {
    "berkowitz": ("berkowitz", {}),
    "berkowitz, tail": ("berkowitz", {"tail": 0.05}),
    **{name: (name, {}) for name in ("pearson", "value_at_risk", "nyblom", "li_mak")},
}


def returns(name: str, dist: str, n: int, rng: np.random.Generator) -> np.ndarray:
    (process, params, _), (errors, shape) = PROCESSES[name], ERRORS[dist]
    return process.simulate(np.array(params), n, errors(seed=rng).simulate(np.array(shape)))[0]


def fit(name: str, dist: str, y: np.ndarray) -> Any:
    """Started at the truth, since from its own start arch's EGARCH diverges now and then."""
    start = np.r_[0, PROCESSES[name][1], ERRORS[dist][1]]
    model = arch_model(y, dist=dist, rescale=False, **PROCESSES[name][2])
    return model.fit(starting_values=start, disp="off", show_warning=False)


def both(record: Any, method: str, options: dict, rng: np.random.Generator) -> list[bool]:
    published = wn.test_whiteness(record, method, **options)
    drawn = wn.test_whiteness(record, method, calibration="resample", rng=rng, **options, **RUN)
    return [
        drawn.pvalue <= 0.05,
        published.pvalue <= 0.05,
        any(x.is_warning for x in published.notes),
    ]


def level(name: str, dist: str, rng: np.random.Generator) -> list[list[bool]]:
    fits = [fit(name, dist, returns(name, dist, 1000, rng)) for _ in range(2)]
    record = wn.get_residuals(fits[0])
    rows = [both(record, method, options, rng) for method, options in TESTS.values()]
    return [*rows, both(fits, "engle_sheppard", {}, rng)]


def skewed(rng: np.random.Generator) -> bool:
    report = wn.diagnose(
        fit("GARCH", "t", returns("GARCH", "skewt", 1500, rng)),
        rng=rng,
        n_resamples=79,
        n_jobs=1,
        progress=False,
    )
    return report["distribution"].status == "fail"


def agreement() -> str:
    """Both refits get the same draws, so their gap is set against the noise of one p-value."""
    gaps = []
    for seed in range(20):
        rng = np.random.default_rng([1219, seed])
        name, dist = list(PROCESSES)[seed % 3], list(ERRORS)[seed // 3 % 3]
        method, options = list(TESTS.values())[seed % 5 + seed % 2]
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
            **options,
        )
        batched = run()
        with mock.patch("wn_diagnostics._models.volatility.batched_process", lambda model: None):
            full = run()
        gaps.append([abs(batched.pvalue - full.pvalue), max(full.pvalue_se, 0.01)])
    gap, error = np.transpose(gaps)
    return (
        f"On 20 data sets with 99 draws, the p-values of the batched and the full refit differ by "
        f"{gap.mean():.3f} on average, and by at most {np.max(gap / error):.1f} standard errors."
    )


if __name__ == "__main__":
    args = arguments(__doc__, 1219)
    cells: dict[Any, Any] = {
        key: (partial(level, *key), 500) for key in [("GARCH", "normal"), ("EGARCH", "t")]
    }
    found = replicate_all("garch", cells | {"skewed": (skewed, 100)}, args)
    rows = [
        [f"`{test}`", ", ".join(key), len(found[key]), *map(percent, rates)]
        for key in cells
        if key in found
        for test, rates in zip([*TESTS, "engle_sheppard"], np.mean(found[key], 0), strict=True)
    ]
    text = table(
        ["Test", "Correct fit", "Samples", "Resampled", "Published", "Published warns"], rows
    )
    if "skewed" in found:
        share, count = np.mean(found["skewed"]), len(found["skewed"])
        text += f"\n\nThe distribution section fails {share:.0%} of {count} "
        text += "t fits to skewed t returns (7 df, skew -0.25, n=1500)."
    publish("studies.md", "garch", text)
    if not args.report and not args.only:
        publish("studies.md", "agreement", agreement())
