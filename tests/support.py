"""Data and plain formulas that several test modules use."""

import functools
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from arch.univariate.base import ARCHModel
from scipy import linalg, optimize
from statsmodels.tsa.api import ARIMA
from statsmodels.tsa.statespace.mlemodel import MLEModel

import wn_diagnostics as wn


def standardized(x):
    return (x - x.mean(0)) / x.std(0)


def products(x, nlags):
    """The paper's f_t, shape (n - nlags, nlags * p^2)."""
    z, m = standardized(x), len(x) - nlags
    return np.array(
        [
            np.concatenate([np.outer(z[t + k], z[t]).ravel() for k in range(1, nlags + 1)])
            for t in range(m)
        ]
    )


def inverse_root(matrix):
    return np.linalg.inv(linalg.sqrtm(matrix).real)


WIDE = np.random.default_rng(0).standard_normal((300, 60))


def run(method, data, **options):
    calibration = "permutation" if method == "norm_rank" else None
    return wn.test_whiteness(
        data, method, calibration=calibration, n_resamples=199, rng=0, **options
    )


NAMES = ["<b>oil_%", "$x^$", "=A1"]


E = np.random.default_rng(0).standard_normal(200)


W = np.random.default_rng(0).standard_normal((200, 2))


# For checks of a value on data where the published calibration rightly warns.
doubtful = pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")


# These need a fitted volatility model.
FOR_VOLATILITY = (
    "li_mak",
    "berkowitz",
    "pearson",
    "value_at_risk",
    "nyblom",
    "expected_shortfall",
    "spillover",
)
# These need two or more series.
BETWEEN_SERIES = ("engle_sheppard", "correlation_break", "spillover")


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def ar(n=200, seed=0, coefs=(0.5,)):
    return wn.simulation.autoregression(coefs, normal(n, seed=seed))


def said(result):
    return " ".join(result.notes)


@contextmanager
def one_iteration():
    """Stop every search of a state-space or arch model after its first iteration."""
    with ExitStack() as stack:
        for cls, limit in [(MLEModel, {"maxiter": 1}), (ARCHModel, {"options": {"maxiter": 1}})]:

            @functools.wraps(cls.fit)
            def fit(*given, _fit=cls.fit, _limit=limit, **options):
                return _fit(*given, **(options | _limit))

            stack.enter_context(mock.patch.object(cls, "fit", fit))
        yield


@contextmanager
def arch_stopping_at(params=None, status=0):
    """Make arch's optimizer stop at `params`, or at its start, and report `status` (0 is success).

    Where a real search ends on badly scaled data or a flat likelihood depends on rounding.
    """
    search = optimize.minimize

    def minimize(objective, start, args=(), method=None, **options):
        if method != "SLSQP":
            return search(objective, start, args, method, **options)
        x = np.array(start if params is None else params, dtype=float)
        return optimize.OptimizeResult(x=x, fun=objective(x, *args), status=status, message="")

    # arch 7.0 imports the function in each call, and later versions import it once.
    with (
        mock.patch("scipy.optimize.minimize", minimize),
        mock.patch("arch.univariate.base.minimize", minimize, create=True),
    ):
        yield


def airline(*seasonal):
    """A fit to the log of Box and Jenkins' (1976) Series G, monthly airline passengers."""
    counts = """112 118 132 129 121 135 148 148 136 119 104 118 115 126 141 135 125 149 170 170
    158 133 114 140 145 150 178 163 172 178 199 199 184 162 146 166 171 180 193 181
    183 218 230 242 209 191 172 194 196 196 236 235 229 243 264 272 237 211 180 201
    204 188 235 227 234 264 302 293 259 229 203 229 242 233 267 269 270 315 364 347
    312 274 237 278 284 277 317 313 318 374 413 405 355 306 271 306 315 301 356 348
    355 422 465 467 404 347 305 336 340 318 362 348 363 435 491 505 404 359 310 337
    360 342 406 396 420 472 548 559 463 407 362 405 417 391 419 461 472 535 622 606
    508 461 390 432"""
    y = pd.Series(
        np.log(np.array(counts.split(), float)), pd.period_range("1949-01", periods=144, freq="M")
    )
    return ARIMA(y, order=(0, 1, 1), seasonal_order=(*seasonal, 12)).fit()
