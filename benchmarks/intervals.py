"""Measure the coverage of the 90% forecast intervals of a repaired model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import arguments, percent, publish, replicate_all, table
from scipy.signal import lfilter

import wn_diagnostics as wn

ROWS = 200
STEPS = 8
SAMPLES = 300
ALPHA = 0.1
TRANSFORMS = ("transform", "difference")


def ar(shocks: Any, coefficient: float = 0.6) -> np.ndarray:
    return lfilter([1], [1, -coefficient], shocks, axis=0)


def regression(data: pd.DataFrame) -> Any:
    return sm.OLS.from_formula("y ~ x", data).fit()


def autoregression(data: pd.DataFrame) -> Any:
    return sm.tsa.AutoReg(data["y"], 1).fit()


def arima(order: tuple[int, int, int], trend: str, data: pd.DataFrame) -> Any:
    return sm.tsa.ARIMA(data["y"], order=order, trend=trend).fit()


# Each design has a function that makes y from a regressor x and shocks e, and a first model.
DESIGNS: dict[str, tuple[Callable[[Any, Any], Any], Callable[[pd.DataFrame], Any]]] = {
    "OLS": (lambda x, e: 1 + x + e, regression),
    "AutoReg": (lambda x, e: ar(e), autoregression),
    "ARDL": (lambda x, e: ar(x + e), lambda data: sm.tsa.ARDL(data["y"], 1, data[["x"]], 0).fit()),
    "ARIMA(0,1,1)": (lambda x, e: lfilter([1, -0.4], [1, -1], e), partial(arima, (0, 1, 1), "n")),
    "ETS": (
        lambda x, e: lfilter([1, -0.6], [1, -1], e),
        lambda data: sm.tsa.ETSModel(data["y"]).fit(disp=False),
    ),
    "VAR": (lambda x, e: ar(0.5 * x + e), lambda data: sm.tsa.VAR(data).fit(1)),
    "OLS; needs logs": (lambda x, e: np.exp(3 + 0.5 * x + 0.2 * e), regression),
    "OLS; needs differences": (lambda x, e: x + np.cumsum(0.2 + e), regression),
    "AutoReg; needs differences": (lambda x, e: np.cumsum(0.2 + e), autoregression),
    "AutoReg; needs both": (lambda x, e: np.exp(np.cumsum(0.02 + 0.04 * e)), autoregression),
    "ARIMA(0,1,0); needs logs": (
        lambda x, e: np.exp(np.cumsum(0.02 + 0.04 * e)),
        partial(arima, (0, 1, 0), "t"),
    ),
}


def replicate(name: str, rng: np.random.Generator) -> dict[str, Any]:
    make, fitted = DESIGNS[name]
    x, shocks = rng.standard_normal((2, ROWS + STEPS))
    data = pd.DataFrame({"y": make(x, shocks), "x": x})
    future = data[ROWS:]
    mended = wn.repair(fitted(data[:ROWS]), rng=rng, n_jobs=1, progress=False)
    row = {"transformed": any(step.kind in TRANSFORMS for step in mended.steps), "inside": None}
    try:
        bounds = mended.forecast_interval(STEPS, future[["x"]], ALPHA)
    except wn.UnsupportedInputError:
        return row
    lower, upper = (pd.DataFrame(bounds[side]).iloc[:, 0] for side in ("lower", "upper"))
    return row | {"inside": future["y"].between(lower, upper).to_numpy()}


def main() -> None:
    cells = {name: (partial(replicate, name), SAMPLES) for name in DESIGNS}
    rows = []
    for name, found in replicate_all("intervals", cells, arguments(__doc__, 1234)).items():
        inside = np.array([row["inside"] for row in found if row["inside"] is not None])
        shares = [
            np.mean([row["transformed"] for row in found]),
            len(inside) / len(found),
            inside[:, 0].mean(),
            inside[:, -1].mean(),
            inside.mean(),
        ]
        rows.append([name, *(percent(share, 0) for share in shares)])
    header = [
        "First model",
        "`repair` takes logs or differences",
        "Intervals are available",
        "Coverage at step 1",
    ]
    publish(
        "advice-study.md",
        "intervals",
        table([*header, f"Coverage at step {STEPS}", "Mean coverage"], rows),
    )


if __name__ == "__main__":
    main()
