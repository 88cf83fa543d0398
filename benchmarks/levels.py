"""Rejection rates outside the main grid: li_mak, gaps, and models that the grid lacks."""

from functools import partial
from typing import Any

import numpy as np
from arch import arch_model
from arch.univariate import EGARCH, GARCH
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.api import OLS
from statsmodels.tsa.api import ARIMA, VAR, AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

RUN: dict[str, Any] = {"n_resamples": 99, "n_jobs": 1, "progress": False}
VOLATILITY = {
    "GARCH": (GARCH(1, 0, 1), [0.05, 0.1, 0.85], {}),
    "GJR": (GARCH(1, 1, 1), [0.05, 0.04, 0.12, 0.85], {"o": 1}),
    "EGARCH": (EGARCH(1, 1, 1), [0.0, 0.15, -0.08, 0.95], {"vol": "EGARCH", "o": 1}),
    "ARCH(1) fitted to GARCH": (GARCH(1, 0, 1), [0.05, 0.1, 0.85], {"vol": "ARCH"}),
}
GAP_METHODS = ("adaptive", "hosking", "ljung_box", "max_correlation", "norm_rank", "mcleod_li")
RESAMPLED = ("adaptive", "hosking", "lm", "max_correlation", "subspace")


def volatile(process: Any, params: list[float], dist: str, rng: np.random.Generator) -> np.ndarray:
    """1000 rows with normal or standardized t(8) shocks."""
    shocks = rng.standard_normal if dist == "normal" else lambda n: rng.standard_t(8, n) * 0.75**0.5
    return process.simulate(np.array(params), 1000, shocks)[0]


def li_mak(name: str, dist: str, rng: np.random.Generator) -> list[bool]:
    process, params, options = VOLATILITY[name]
    model = arch_model(volatile(process, params, dist, rng), dist=dist, **options)
    record = wn.get_residuals(model.fit(disp="off", show_warning=False))
    calls = [("li_mak", {}), ("li_mak", {"rank": True}), ("mcleod_li", {"nlags": 5})]
    return [wn.test_whiteness(record, method, **more).pvalue <= 0.05 for method, more in calls]


def gaps(name: str, rng: np.random.Generator) -> list[bool]:
    p = 1 if "AR" in name else 3
    e = rng.standard_normal((300, p)) @ np.linalg.cholesky(0.5 + 0.5 * np.eye(p)).T
    data: Any = autoregression([0.5], e) if "AR" in name else e
    data[rng.random((300, 1 if "rows" in name else p)) < 0.1 * np.ones(p)] = np.nan
    if "AR" in name:
        data = wn.get_residuals(
            ARIMA(data, order=(1, 0, 0)).fit(cov_type="none"), missing="pairwise"
        )
    options = {"missing": "pairwise", "rng": rng, **RUN}
    return [wn.test_whiteness(data, method, **options).pvalue <= 0.05 for method in GAP_METHODS]


def fitted(name: str, kind: str, rng: np.random.Generator) -> Any:
    e = errors(kind, 200, 10 if name == "VAR(1), p=10" else 1, rng=rng)
    if name == "ARIMA(1,1,1)":
        y = autoregression([0.5], e[1:] + 0.4 * e[:-1]).cumsum()
        return ARIMA(y, order=(1, 1, 1)).fit(cov_type="none")
    if name == "AutoReg(2)":
        return AutoReg(autoregression([0.5, 0.3], e)[:, 0], 2).fit()
    if name == "OLS":
        design = np.column_stack([np.ones(200), rng.standard_normal((200, 3)).cumsum(0)])
        return OLS(design.sum(1) + e[:, 0], design).fit()
    return VAR(autoregression([0.5], e)).fit(1)


def resampled(name: str, kind: str, rng: np.random.Generator) -> list[bool]:
    record = wn.get_residuals(fitted(name, kind, rng))
    options = {"calibration": "resample", "rng": rng, **RUN}
    return [
        wn.test_whiteness(record, method, early_stop=method != "adaptive", **options).pvalue <= 0.05
        for method in RESAMPLED
    ]


CELLS: dict[tuple, Any] = {}
for name in VOLATILITY:
    for dist in ("normal", "t"):
        CELLS["li_mak", name, dist] = partial(li_mak, name, dist), 200 if "fitted" in name else 1000
for name in ("3 series, missing cells", "3 series, missing rows", "AR(1) fit"):
    CELLS["gaps", name] = partial(gaps, name), 1000
for name in ("ARIMA(1,1,1)", "AutoReg(2)", "OLS", "VAR(1), p=10"):
    CELLS["resampled", name, "common_garch"] = partial(resampled, name, "common_garch"), 500

if __name__ == "__main__":
    found = replicate_all("levels", CELLS, arguments(__doc__, seed=1))
    for name, header in {
        "li_mak": ["Model", "Errors", "Samples", "`li_mak`", "with `rank=True`", "`mcleod_li`"],
        "gaps": ["Input", "Samples", *(f"`{method}`" for method in GAP_METHODS)],
        "resampled": ["Model", "Errors", "Samples", *(f"`{method}`" for method in RESAMPLED)],
    }.items():
        rows = [
            [*key[1:], len(hits), *map(percent, np.mean(hits, 0))]
            for key, hits in found.items()
            if key[0] == name
        ]
        publish("calibration.md", name, table(header, rows))
