"""How often diagnose() raises a false alarm, and how often it names a planted fault."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from harness import arguments, percent, publish, replicate_all, table
from levels import RUN, VOLATILITY, volatile
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

SECTIONS = ("serial", "seasonal", "arch", "asymmetry", "normality")
CROSS = np.outer([0.0, 1.0, 0.0], [0.35, 0.0, 0.0])


def var(coefs: list, rng: np.random.Generator, p: int = 3, kind: str = "normal") -> Any:
    """A VAR(1) fitted to 300 months."""
    y = autoregression(coefs, errors(kind, 400, p, rng=rng))[100:]
    names = ["oil", "wages", *(f"x{j}" for j in range(2, p))]
    return VAR(pd.DataFrame(y, pd.period_range("1990-01", periods=300, freq="M"), names)).fit(1)


def garch(truth: str, rng: np.random.Generator, dist: str = "normal", **options: Any) -> Any:
    process, params, _ = VOLATILITY[truth]
    y = volatile(process, params, dist, rng)
    return arch_model(y, dist=dist, **options).fit(disp="off", show_warning=False)


def asymmetric(rng: np.random.Generator) -> Any:
    y = volatile(VOLATILITY["GJR"][0], [0.05, 0.0, 0.3, 0.78], "normal", rng)
    return arch_model(y).fit(disp="off", show_warning=False)


CORRECT = {
    "VAR(1), p=3": (partial(var, [0.5]), 1000),
    "VAR(1), p=3, t(3) errors": (partial(var, [0.5], kind="t3"), 500),
    "VAR(1), p=20": (partial(var, [0.5], p=20), 300),
    "GARCH": (partial(garch, "GARCH"), 500),
    "GJR, t errors": (partial(garch, "GJR", dist="t", o=1), 500),
    "5 GARCH fits": (lambda rng: [garch("GARCH", rng) for _ in range(5)], 300),
    "data, p=60, n=50": (lambda rng: rng.standard_normal((50, 60)), 500),
}
# A fault is named when the overall verdict and that section's verdict match these patterns.
FAULTS = {
    "Omitted lag 2 (0.3 in each series)": (
        partial(var, [0.4, 0.3]),
        "dynamics",
        "serial",
        "try 2 lags",
    ),
    "wages on oil at lag 3 (0.35)": (
        partial(var, [0.5, 0.0, CROSS]),
        *("dynamics", "serial", "^wages depends on oil at lag 3 .* try 3 lags"),
    ),
    "Seasonal AR at lag 12 (0.3)": (
        partial(var, [0.5, *[0.0] * 10, 0.3, -0.15]),
        *("seasonal pattern", "seasonal", "period 12"),
    ),
    "GARCH errors in a VAR": (
        partial(var, [0.5], kind="own_garch"),
        *("variance is not", "arch", "GARCH errors"),
    ),
    "GARCH fitted to GJR (0.3)": (asymmetric, "asymmetry", "asymmetry", "falls raise"),
}


def replicate(sample: Any, rng: np.random.Generator) -> dict[str, Any]:
    report = wn.diagnose(sample(rng), rng=rng, **RUN)
    return {"overall": report.verdict} | {s.name: (s.status, s.verdict) for s in report.sections}


def alarms(reports: list[dict], section: str) -> str:
    status = [report[section][0] for report in reports]
    return "-" if "not applicable" in status else percent(status.count("fail") / len(status))


if __name__ == "__main__":
    cells = {name: (partial(replicate, sample), count) for name, (sample, count) in CORRECT.items()}
    cells |= {name: (partial(replicate, fault[0]), 200) for name, fault in FAULTS.items()}
    found = replicate_all("verdicts", cells, arguments(__doc__, seed=1))
    rows = [
        [name, len(found[name]), *(alarms(found[name], s) for s in SECTIONS)]
        for name in CORRECT
        if name in found
    ]
    publish("diagnose.md", "alarms", table(["Correct model", "Samples", *SECTIONS], rows))
    rows = []
    for name, (_, overall, section, advice) in FAULTS.items():
        if name not in found:
            continue
        named = [
            overall in r["overall"] and bool(re.search(advice, r[section][1])) for r in found[name]
        ]
        rows.append([name, len(named), alarms(found[name], section), percent(np.mean(named))])
    publish(
        "diagnose.md",
        "faults",
        table(["Fault", "Samples", "Section fails", "Verdict names it"], rows),
    )
