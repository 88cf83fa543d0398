"""Measure the size of tests with missing values, and for models outside the main study."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.api import OLS
from statsmodels.tsa.api import ARIMA, VAR, AutoReg
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

RUN: dict[str, Any] = {"n_resamples": 99, "early_stop": True, "n_jobs": 1, "progress": False}
GAP_METHODS = ("adaptive", "hosking", "ljung_box", "max_correlation", "norm_rank", "mcleod_li")
RESAMPLED = ("adaptive", "hosking", "lm", "max_correlation", "subspace")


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
    residuals = wn.get_residuals(fitted(name, kind, rng))
    options = {"calibration": "resample", "rng": rng, **RUN}
    return [wn.test_whiteness(residuals, method, **options).pvalue <= 0.05 for method in RESAMPLED]


def seasonal_ets(rng: np.random.Generator) -> list[bool]:
    """Return whether the seasonal check rejects a correct ETS(A,N,A) model of 48 months."""
    level, season, y = 100.0, list(10 * np.sin(np.arange(12) * np.pi / 6)), []
    for t, e in enumerate(rng.standard_normal(48)):
        y.append(level + season[t] + e)
        level += 0.3 * e
        season.append(season[t] + 0.1 * e)
    fit = ETSModel(np.array(y), seasonal="add", seasonal_periods=12).fit(disp=False)
    report = wn.diagnose(fit, rng=rng, n_jobs=1, progress=False)
    return [report[name].status == "fail" for name in ("seasonal", "serial")]


CELLS: dict[tuple, Any] = {}
for name in ("3 series, missing cells", "3 series, missing rows", "AR(1) fit"):
    CELLS["gaps", name] = partial(gaps, name), 500
for name, count in {
    "ARIMA(1,1,1)": 500,
    "AutoReg(2)": 2000,
    "OLS": 2000,
    "VAR(1), p=10": 500,
}.items():
    CELLS["resampled", name, "common_garch"] = partial(resampled, name, "common_garch"), count
CELLS["ets", "ETS(A,N,A), 48 months"] = seasonal_ets, 300

if __name__ == "__main__":
    found = replicate_all("levels", CELLS, arguments(__doc__, seed=1221))
    for name, header in {
        "ets": ["Model", "Samples", "Seasonal check rejects", "Serial check rejects"],
        "gaps": ["Input", "Samples", *(f"`{method}`" for method in GAP_METHODS)],
        "resampled": ["Model", "Errors", "Samples", *(f"`{method}`" for method in RESAMPLED)],
    }.items():
        rows = [
            [*key[1:], len(hits), *map(percent, np.mean(hits, 0))]
            for key, hits in found.items()
            if key[0] == name
        ]
        publish("studies.md", name, table(header, rows))
