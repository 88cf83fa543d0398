"""Follow diagnose's advice mechanically on planted faults, and count its false alarms."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import GARCH, SkewStudent
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.api import OLS
from statsmodels.tsa.api import ARIMA, VAR

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

BURN, STEPS = 100, 3


@dataclass(frozen=True)
class Model:
    """What a user would keep track of while changing a model."""

    family: str
    y: pd.DataFrame
    exog: pd.DataFrame
    lags: tuple[int, ...]
    trend: str = "c"
    volatility: dict[str, Any] = field(default_factory=dict)

    def fit(self) -> Any:
        y, exog, lags = (
            self.y.iloc[:, 0],
            self.exog if self.exog.shape[1] else None,
            list(self.lags),
        )
        if self.family == "VAR":
            return VAR(self.y, exog).fit(max(lags), trend=self.trend)
        if self.family == "ARIMA":
            return ARIMA(y, exog, order=(lags or 0, 0, 0), trend=self.trend).fit(cov_type="none")
        design = self.exog.assign(const=1.0, time=np.linspace(-1, 1, len(y)))
        design = design.drop(columns=["const", "time"][len(self.trend.strip("n")) :])
        if self.family == "GARCH":
            x = design.drop(columns="const", errors="ignore")
            mean = (
                "ARX"
                if x.shape[1]
                else "AR"
                if lags
                else "Zero"
                if self.trend == "n"
                else "Constant"
            )
            model = arch_model(
                y, x if x.shape[1] else None, mean, lags or 0, rescale=False, **self.volatility
            )
            return model.fit(disp="off", show_warning=False)
        past = {
            f"{name} {k}": x.shift(k)
            for k in lags
            for name, x in [("y", y), *self.exog.filter(["x"]).items()]
        }
        return OLS(y, design.assign(**past), missing="drop").fit()

    def following(self, advice: wn.Advice) -> "Model":
        rows, volatility = np.arange(len(self.y)), self.volatility
        at = list(self.y.index.astype(str).str[:10]).index(advice.row) if advice.row else 0
        if advice.kind == "constant":
            return replace(self, trend="c" if self.trend == "n" else "ct")
        if advice.kind == "difference":
            return replace(self, y=self.y.diff()[1:], exog=self.exog.diff()[1:])
        if advice.kind == "break" and self.family == "GARCH":
            kept = rows > at if at < len(rows) / 2 else rows <= at
            return replace(self, y=self.y[kept], exog=self.exog[kept])
        if advice.kind in ("break", "outliers"):
            dummy = rows > at if advice.kind == "break" else rows == at
            return replace(self, exog=self.exog.assign(**{f"{advice.kind} {at}": 1.0 * dummy}))
        if advice.kind == "seasonal":
            seasons = {f"season {k}": 1.0 * (rows % advice.lag == k) for k in range(1, advice.lag)}
            return replace(self, exog=self.exog.assign(**seasons))
        if advice.kind == "lags":
            return replace(self, lags=tuple(sorted({*self.lags, advice.lag})))
        if self.family != "GARCH":
            # A model of the variance is fitted to each series, with the same mean.
            return replace(self, family="GARCH")
        change = {
            "variance": {"q": 1} if volatility.get("q") == 0 else {"p": volatility.get("p", 1) + 1},
            "asymmetry": {"o": volatility.get("o", 0) + 1},
            "distribution": {"dist": "skewt" if "dist" in volatility else "t"},
        }
        return replace(self, volatility=volatility | change[advice.kind])

    def diagnosed(self, rng: np.random.Generator) -> wn.Report:
        several = self.family == "GARCH" and self.y.shape[1] > 1
        fit = {k: replace(self, y=self.y[[k]]).fit() for k in self.y} if several else self.fit()
        return wn.diagnose(fit, rng=rng, n_jobs=1, progress=False)


def planted(family: str, fault: str, rng: np.random.Generator) -> Model:
    garch, p = family == "GARCH", 3 if family == "VAR" else 1
    n = 1000 if garch else 480 if fault == "variance" else 200
    rows = np.arange(n)[:, None]

    def shocks(size: int) -> np.ndarray:
        if fault == "distribution":
            return SkewStudent(seed=rng).simulate([7, -0.25])(size)
        return rng.standard_t(5, size) * 0.6**0.5 if fault == "t(5)" else rng.standard_normal(size)

    params = {"variance": [0.05, 0.2, 0, 0.75], "asymmetry": [0.05, 0, 0.3, 0.78]}.get(
        fault, [0.05, 0.1, 0, 0.85]
    )
    e = np.column_stack(
        [
            GARCH(1, 1, 1).simulate(params, n + BURN, shocks, 100)[0]
            if garch or fault == "variance"
            else shocks(n + BURN)
            for _ in range(p)
        ]
    )
    if fault == "outliers":
        e[BURN + rng.integers(20, n - 20), 0] = 12 if garch else 10
    own = [0.5] if family in ("ARIMA", "VAR") else [0.0]
    coefs = {"lags": [0.4, 0.35] if own[0] else [0.2 if garch else 0.5], "difference": [1.0]}.get(
        fault, own
    )
    y = autoregression(coefs, e)[BURN:]
    size = 0.4 if garch else 1.0
    y += {
        "constant": 3.0 if own[0] else 0.6 * size,
        "trend": 3.0 * size * rows / n,
        "break": 3.0 * size * (rows >= rng.integers(0.3 * n, 0.7 * n)) * (np.arange(p) == 0),
        "seasonal": size * rng.permutation(np.linspace(-1.5, 1.5, 12))[rows % 12],
    }.get(fault, 0.0)
    exog = pd.DataFrame(index=pd.period_range("1930-01", periods=n, freq="M"))
    if family == "OLS":
        exog["x"] = autoregression([1.0 if fault == "difference" else 0.5], rng.standard_normal(n))
        y += exog[["x"]].to_numpy() * (fault != "difference")
    volatility = {"variance": {"q": 0}, "t(5)": {"dist": "t"}, "distribution": {"dist": "t"}}
    y = pd.DataFrame(y, exog.index, [f"y{j}" for j in range(p)])
    return Model(
        family,
        y,
        exog,
        (1,) * bool(own[0]),
        "n" if fault == "constant" else "c",
        volatility.get(fault, {}) if garch else {},
    )


def followed(family: str, fault: str, rng: np.random.Generator) -> list[str | None]:
    """The kind of advice at each step, until there is none."""
    model, kinds = planted(family, fault, rng), []
    for _ in range(1 + STEPS * (fault not in CORRECT)):
        try:
            advice = model.diagnosed(rng).advice
        except wn.DataError:
            # The changed model could not be fitted, which counts as a failure.
            return [*kinds, "no fit"]
        kinds.append(advice and advice.kind)
        if advice is None:
            break
        model = model.following(advice)
    return kinds


CORRECT = ("normal", "t(5)")
MEAN = ("constant", "trend", "difference", "break", "outliers", "lags", "seasonal", "variance")
FAULTS = dict.fromkeys(("OLS", "ARIMA", "VAR"), MEAN)
FAULTS["GARCH"] = ("constant", "break", "outliers", "lags", "variance", "asymmetry", "distribution")

if __name__ == "__main__":
    cells = {
        (family, fault): (partial(followed, family, fault), 300 if fault in CORRECT else 100)
        for family, faults in FAULTS.items()
        for fault in (*faults, *CORRECT)
    }
    found = replicate_all("verdicts", cells, arguments(__doc__, 1219))
    rows, alarms = [], []
    for (family, fault), runs in found.items():
        first = [kinds[0] for kinds in runs]
        if fault in CORRECT:
            alarms.append([family, fault, len(runs), percent(1 - first.count(None) / len(runs))])
        else:
            shares = (
                first.count(fault.replace("trend", "constant")) / len(runs),
                np.mean([k[-1] is None for k in runs]),
            )
            rows.append([family, fault, len(runs), *(percent(x, 0) for x in shares)])
    header = [
        "Model",
        "Planted fault",
        "Samples",
        "First advice is that kind",
        "No fault within three steps",
    ]
    publish("studies.md", "advice", table(header, rows))
    publish(
        "studies.md",
        "alarms",
        table(["Correct model", "Errors", "Samples", "Names a fault"], alarms),
    )
