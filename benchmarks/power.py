"""Compare the power of the default test with that of classical tests, on the same samples."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from scipy import signal, special
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR, AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, chang_yao_zhou

RUN: dict[str, Any] = {"n_resamples": 199, "early_stop": True, "n_jobs": 1, "progress": False}
BURN = 300


def arma(n: int, p: int, ar: Any, ma: Any, order: int, rng: np.random.Generator) -> Any:
    """Simulate independent ARMA series, and fit an autoregression of this order to them."""
    e = rng.standard_normal((n + BURN, p))
    y = signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], e, axis=0)[BURN:]
    if not order:
        return y
    return AutoReg(y[:, 0], order).fit() if p == 1 else VAR(y).fit(order)


def fractional(d: float) -> np.ndarray:
    j = np.arange(1, 900)
    return np.cumprod((j - 1 + d) / j)


def regression(rng: np.random.Generator) -> Any:
    design = np.column_stack([np.ones(60), rng.standard_normal((60, 2))])
    return OLS(design.sum(1) + arma(60, 1, [0.35], [], 0, rng)[:, 0], design).fit()


def factor(rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((200, 50)) + 0.22 * arma(200, 1, [0.5], [], 0, rng)


FAULTS = {
    "OLS with AR(0.35) errors, n=60": regression,
    "AR(0.2), n=150": partial(arma, 150, 1, [0.2], [], 0),
    "AR(1) fit to AR(0.5, 0.25), n=150": partial(arma, 150, 1, [0.5, 0.25], [], 1),
    "AR(1) fit to ARMA(0.6; 0.35), n=150": partial(arma, 150, 1, [0.6], [0.35], 1),
    "AR(2) fit to fractional d=0.4, n=600": partial(arma, 600, 1, [], fractional(0.4), 2),
    "Fractional d=0.08, n=500": partial(arma, 500, 1, [], fractional(0.08), 0),
    "AR(1) fit, 0.25 omitted at lag 8, n=200": partial(arma, 200, 1, [0.4, *[0] * 6, 0.25], [], 1),
    "VAR(1) fit to 3 AR(0.5, 0.17), n=150": partial(arma, 150, 3, [0.5, 0.17], [], 1),
    "VAR(1) fit to 10 AR(0.5, 0.12), n=200": partial(arma, 200, 10, [0.5, 0.12], [], 1),
    "VAR(1) fit to 4 ARMA(0.5; 0.25), n=150": partial(arma, 150, 4, [0.5], [0.25], 1),
    "50 AR(0.06), n=200": partial(arma, 200, 50, [0.06], [], 0),
    "50 series with a weak AR(0.5) factor, n=200": factor,
}
CLASSICAL = {
    "LM F, 1 lag": ("lm", 1, {"form": "f"}),
    "LM F, 4 lags": ("lm", 4, {"form": "f"}),
    "Hosking, bootstrap": ("hosking", None, {"calibration": "resample", **RUN}),
    "`frobenius`, 1 lag": ("frobenius", 1, {}),
}


def beside_classical(sample: Any, rng: np.random.Generator) -> list[float]:
    residuals = wn.get_residuals(sample(rng))
    result = wn.test_whiteness(residuals, rng=rng, **RUN)
    # Only the last row of by_lag includes the long lags and the periodogram.
    pvalues = [result.pvalue, result.by_lag["pvalue"].iloc[-2]]
    for method, nlags, options in CLASSICAL.values():
        try:
            pvalues.append(wn.test_whiteness(residuals, method, nlags, rng=rng, **options).pvalue)
        except wn.InsufficientDataError:
            pvalues.append(1.0)
    x = residuals.values - residuals.values.mean(0)
    r = np.sum(x[1:] * x[:-1], 0) / np.sum(x * x, 0) + 1 / len(x)
    return [*pvalues, 2 * special.ndtr(-abs(r.mean()) * np.sqrt(x.size))]


def omitted_lag(p: int, kind: str, size: float, rng: np.random.Generator) -> Any:
    """Fit a VAR(1) to 300 observations of a VAR(2) with one or all coefficients at lag 2."""
    second = size * rng.choice([-1.0, 1.0], (p, p))
    if kind == "one":
        second = size * np.outer(np.eye(p)[0], np.eye(p)[1])
    return VAR(autoregression([0.5, second], rng.standard_normal((350, p)))[50:]).fit(1)


def published_model(model: int, rng: np.random.Generator) -> np.ndarray:
    return chang_yao_zhou(model, 300, 50, rng=rng)


def alone(sample: Any, nlags: int, rng: np.random.Generator) -> float:
    return wn.test_whiteness(sample(rng), nlags=nlags, rng=rng, **RUN).pvalue


SIZES = {
    (3, "one"): (0.18, 0.25),
    (3, "all"): (0.06, 0.09),
    (20, "one"): (0.26, 0.35),
    (20, "all"): (0.025, 0.03),
}
# Each misspecified model is paired with the number of lags that are tested.
CROSS = {
    f"VAR(1), p={p}, {kind} omitted at {size}": (partial(omitted_lag, p, kind, size), 5)
    for (p, kind), sizes in SIZES.items()
    for size in sizes
}
for model in (4, 5):
    CROSS[f"Chang-Yao-Zhou model {model}, p=50, K=2"] = (partial(published_model, model), 2)

if __name__ == "__main__":
    cells = {name: (partial(beside_classical, sample), 300) for name, sample in FAULTS.items()}
    # These two get fewer samples: the test nearly always rejects, and so never stops early.
    for name in list(FAULTS)[-2:]:
        cells[name] = (cells[name][0], 100)
    cells |= {name: (partial(alone, *fault), 100) for name, fault in CROSS.items()}
    found = replicate_all("power", cells, arguments(__doc__, 1220))
    rates = {name: np.mean(np.array(rows) <= 0.05, 0) for name, rows in found.items()}
    shares = {name: rates[name][0] / rates[name][2:].max() for name in FAULTS if name in rates}
    rows = [
        [name, len(found[name]), *(percent(x, 0) for x in (*rates[name], share))]
        for name, share in shares.items()
    ]
    header = [
        "Model and true process",
        "Samples",
        "Default test",
        "Default test without long lags and cycles",
        *CLASSICAL,
    ]
    header += ["z-test, 1 lag", "Power relative to the best classical test, %"]
    mean = f"The mean of the last column is {np.mean(list(shares.values())):.0%}."
    publish("studies.md", "power", f"{table(header, rows)}\n\n{mean}")
    rows = [[name, len(found[name]), percent(rates[name], 0)] for name in CROSS if name in rates]
    publish(
        "studies.md", "cross", table(["Model and true process", "Samples", "Default test"], rows)
    )
