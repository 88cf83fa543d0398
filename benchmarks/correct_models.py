"""The correctly specified models on which the size of every test is measured."""

from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from arch import arch_model
from harness import CACHE
from scipy import signal
from statsmodels.tsa.api import SARIMAX, VAR, VARMAX, VECM, AutoReg

from wn_diagnostics.simulation import autoregression, errors

INDEPENDENT = ("normal", "t3", "skewed", "cauchy")
ERRORS = ("normal", "t3", "skewed", "own_garch", "common_garch", "variance_break")
BURN = 50
# Maximum likelihood fits are cached, because they are slow and do not depend on the tests.
kept = joblib.Memory(CACHE / "fits", verbose=0).cache


def shocks(kind: str, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """Return BURN shocks that start a recursion, followed by the n shocks that are kept."""
    if kind == "variance_break":
        return np.vstack([errors("normal", BURN, p, rng=rng), errors(kind, n, p, rng=rng)])
    return errors(kind, n + BURN, p, rng=rng)


def egarch(z: np.ndarray, gamma: float = -0.08) -> np.ndarray:
    news = 0.15 * (np.abs(z) - np.sqrt(2 / np.pi)) + gamma * z
    return z * np.exp(autoregression([0.9], np.roll(news, 1, axis=0)) / 2)


@kept
def fit_varmax(y: np.ndarray) -> Any:
    return VARMAX(y, order=(1, 1)).fit(disp=False, maxiter=200, cov_type="none")


@kept
def fit_egarch(y: np.ndarray, lags: int = 0) -> Any:
    """Fit an EGARCH model, trying other starting values if arch's optimizer diverges.

    It does so in about 3% of these samples, and the residuals of such a fit are not white noise.
    """
    model = arch_model(y, mean="AR" if lags else "Constant", lags=lags, vol="EGARCH", o=1)
    fits = []
    for alpha, beta in [(0.15, 0.9), (0.3, 0.6), (0.1, 0.1)]:
        start = np.r_[y.mean(), [0.3] * lags, (1 - beta) * np.log(y.var()), alpha, 0.0, beta]
        fits.append(model.fit(starting_values=start, disp="off", show_warning=False))
        if not fits[-1].convergence_flag and 0.8 < np.nanmean(fits[-1].std_resid ** 2) < 1.25:
            return fits[-1]
    return max(fits, key=lambda fit: fit.loglikelihood)


@kept
def fit_airline(y: np.ndarray) -> Any:
    model = SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), concentrate_scale=True)
    return model.fit(disp=False, cov_type="none")


@dataclass(frozen=True)
class Cell:
    model: str
    p: int
    n: int
    errors: str
    nlags: int | None = None

    def __str__(self) -> str:
        return f"{self.row}, {self.errors}"

    @property
    def row(self) -> str:
        lags = f", K={self.nlags}" if self.nlags else ""
        return f"{self.model}, p={self.p}, n={self.n}{lags}"

    @property
    def by_likelihood(self) -> bool:
        return any(name in self.model for name in ("VARMAX", "EGARCH", "airline"))

    @property
    def replications(self) -> int:
        return 500 if self.p >= 10 or self.by_likelihood else 1000

    @property
    def default_replications(self) -> int:
        """The number of samples for the default test, which is smaller because it bootstraps."""
        if self.by_likelihood:
            return 50
        return 100 if self.p >= 10 else 200

    def sample(self, rng: np.random.Generator) -> Any:
        """Simulate data, and return them or the correctly specified model fitted to them."""
        p = self.p
        e = shocks(self.errors, self.n, p, rng)
        if self.model == "data":
            return e[BURN:]
        if self.model == "VAR(1)":
            return VAR(autoregression([0.5], e)[BURN:]).fit(1)
        if self.model == "VAR(2)":
            return VAR(autoregression([0.4, 0.2], e)[BURN:]).fit(2)
        if self.model == "mixed VAR(1)":
            coefs = np.diag(np.linspace(-0.3, 0.85, p)) + 0.3 * np.eye(p, k=1) * (np.arange(p) % 2)
            correlated = e @ np.linalg.cholesky(0.5 + 0.5 * np.eye(p)).T
            return VAR(autoregression([coefs], correlated)[BURN:]).fit(1)
        if self.model == "VAR(2) of random walks":
            return VAR(e[BURN:].cumsum(0)).fit(2)
        if self.model == "VECM":
            pull = np.outer([-0.3, 0.1, 0.0], [1.0, -1.0, 0.0])
            y = autoregression([1.3 * np.eye(3) + pull, -0.3], e)[BURN:]
            return VECM(y, k_ar_diff=1, coint_rank=1, deterministic="co").fit()
        if self.model == "VARMAX(1,1)":
            moving = e[1:] + e[:-1] @ np.array([[0.4, 0.0], [0.2, 0.3]]).T
            return fit_varmax(autoregression([[[0.5, 0.1], [0.0, 0.4]]], moving)[-self.n :])
        if self.model == "AR-EGARCH":
            return fit_egarch(autoregression([0.3], egarch(e))[BURN:, 0], lags=1)
        if self.model == "airline":
            y = signal.lfilter(np.convolve([1, -0.4], [1, *[0] * 11, -0.6]), [1], e[:, 0])
            return fit_airline(autoregression([0] * 11 + [1], y[-self.n :]).cumsum())
        if self.model == "AR(1) of demand":
            return AutoReg(1.0 * rng.poisson(3, self.n) * (rng.random(self.n) < 0.1), 1).fit()
        assert self.model == "EGARCH panel"
        return [fit_egarch(y) for y in egarch(e)[BURN:].T]


_SHAPES = [(3, 300), (10, 300), (20, 300), (40, 300), (3, 60)]
GRID = [
    *(
        Cell("data", p, n, kind)
        for p, n in [(1, 300), (3, 300), (30, 300), (200, 100)]
        for kind in (*ERRORS, "cauchy")
    ),
    *(Cell(f"VAR({q})", p, n, kind) for q in (1, 2) for p, n in _SHAPES for kind in ERRORS),
    *(
        Cell(model, p, n, kind)
        for model, p, n in [
            ("VECM", 3, 300),
            ("VARMAX(1,1)", 2, 200),
            ("AR-EGARCH", 1, 500),
            ("EGARCH panel", 10, 500),
        ]
        for kind in ERRORS
    ),
    Cell("airline", 1, 144, "normal"),
    Cell("AR(1) of demand", 1, 150, "normal"),
]

# Beyond the main grid: two series, unequal roots with correlated errors, few lags, and unit roots.
EXTRA = [
    Cell("VAR(1)", 2, 300, "normal"),
    *(Cell("mixed VAR(1)", 20, 300, kind) for kind in ("normal", "common_garch")),
    Cell("mixed VAR(1)", 40, 300, "normal"),
    *(Cell("VAR(1)", p, 300, "normal", 2) for p in (3, 10)),
    *(Cell("VAR(2)", p, 300, "normal", 3) for p in (3, 10)),
    *(Cell("VAR(2) of random walks", 3, n, "normal", 10) for n in (55, 300)),
]
