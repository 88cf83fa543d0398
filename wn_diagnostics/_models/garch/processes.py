"""Simulates and differentiates volatility recursions, vectorized over bootstrap replications.

Parameters are in arch's order, with shape (replications, k). Series are (replications, n).
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from ..._numerics.linalg import TINY, Array
from ..._numerics.recursion import varying_recursion


def _add_lag(out: Array, x: Array, lag: int, before: Array | float = 0.0) -> None:
    out[..., lag:] += x[..., :-lag]
    out[..., :lag] += before


@dataclass(frozen=True)
class Power:
    """GARCH, GJR and TARCH in any power of the standard deviation, or APARCH."""

    p: int
    o: int
    q: int
    power: float | None
    """The power of the standard deviation, or None if it is estimated as the last parameter."""
    aparch: bool = False
    shared: bool = False
    """Whether APARCH's lags have one asymmetry parameter."""

    @property
    def _betas(self) -> slice:
        first = 1 + self.p + (min(self.o, 1) if self.shared else self.o)
        return slice(first, first + self.q)

    def _gamma(self, i: int) -> int:
        return 1 + self.p + (0 if self.shared else i)

    def _news(self, theta: Array, e: Array, i: int) -> tuple[Array, Array]:
        """Return the coefficient and the magnitude in the term coefficient * magnitude**power.

        The term is that of the shock at lag i + 1.
        """
        weight = theta[1 + i] if i < self.p else np.zeros_like(theta[0])
        if i >= self.o:
            return weight, np.abs(e)
        if self.aparch:
            return weight, np.abs(e) - theta[self._gamma(i)] * e
        return weight + theta[self._gamma(i)] * (e < 0), np.abs(e)

    def in_units(self, params: Array, unit: float) -> Array:
        return np.r_[params[0] / unit ** (self.power or params[-1]), params[1:]]

    def persistence(self, params: Array, z: Array) -> float:
        # If the power is 2, the usual formula (such as alpha + gamma / 2 + beta) assumes symmetric
        # shocks with variance one, so the shocks -1 and 1 replace the residuals.
        power = self.power or params[-1]
        z = np.array([-1.0, 1.0]) if power == 2 else z
        news = [self._news(params, z, i) for i in range(max(self.p, self.o))]
        return float(
            sum(np.mean(w * magnitude**power) for w, magnitude in news) + params[self._betas].sum()
        )

    def backcast(self, variance: float) -> float:
        """Return arch's backcast for this presample variance."""
        return variance if self.aparch else variance ** ((self.power or 2) / 2)

    def simulate(self, params: Array, z: Array, variance: float) -> Array:
        """Return the conditional variances for shocks z, starting from this presample variance."""
        power = self.power or params[-1]
        lags = max(self.p, self.o, self.q)
        coefs = np.zeros((lags, *z.shape))
        past = np.zeros(lags)
        for i in range(max(self.p, self.o)):
            weight, magnitude = self._news(params, z, i)
            coefs[i] += weight * magnitude**power
            past[i] = np.mean(self._news(params, np.array([-1.0, 1.0]), i)[0])
        coefs[: self.q] += params[self._betas, None, None]
        past[: self.q] += params[self._betas]
        inputs = np.full((1, *z.shape), params[0])
        inputs[..., :lags] += variance ** (power / 2) * np.cumsum(past[::-1])[::-1]
        return varying_recursion(coefs, inputs)[0] ** (2 / power)

    def gradient(self, params: Array, e: Array, variance: Array, slopes: Array) -> Array:
        """Return the derivatives of the log variance with respect to the parameters.

        The variance parameters `params` come first, followed by the m parameters of the mean.
        `slopes` are the (m, replications, n) derivatives of the errors e with respect to the
        latter.
        """
        theta = params.T[..., None]
        k = params.shape[1]
        power = self.power or theta[-1]
        level = variance if self.power == 2 else variance ** (power / 2)
        inputs = np.zeros((k + len(slopes), *e.shape))
        inputs[0] = 1
        for i in range(max(self.p, self.o)):
            weight, magnitude = self._news(theta, e, i)
            raised = magnitude**power
            if i < self.p:
                _add_lag(inputs[1 + i], raised, i + 1, level[:, :1])
            rate = weight * power * raised
            if i < self.o and self.aparch:
                _add_lag(inputs[self._gamma(i)], -rate * e / (magnitude + TINY), i + 1)
            elif i < self.o:
                _add_lag(inputs[self._gamma(i)], raised * (e < 0), i + 1, level[:, :1] / 2)
            if self.power is None:
                _add_lag(inputs[k - 1], weight * raised * np.log(magnitude + TINY), i + 1)
            _add_lag(inputs[k:], rate / np.where(e == 0, 1, e) * slopes, i + 1)
        for j, row in enumerate(inputs[self._betas], 1):
            _add_lag(row, level, j, level[:, :1])
        if self.power is None:
            first = level[:, :1] * np.log(level[:, :1]) / power
            inputs[k - 1, :, :1] = first * (1 - theta[0] / level[:, :1])
        out = varying_recursion(np.broadcast_to(theta[self._betas], (self.q, *e.shape)), inputs)
        out *= 2 / power / level
        if self.power is None:
            out[k - 1] -= np.log(variance) / power
        return out


@dataclass(frozen=True)
class Exponential:
    """The EGARCH process of Nelson (1991)."""

    p: int
    o: int
    q: int

    def _terms(self, z: Array) -> list[tuple[Array, int]]:
        magnitude = np.abs(z) - np.sqrt(2 / np.pi)
        return [(magnitude, i + 1) for i in range(self.p)] + [(z, i + 1) for i in range(self.o)]

    def in_units(self, params: Array, unit: float) -> Array:
        return np.r_[
            params[0] - 2 * np.log(unit) * (1 - self.persistence(params, params)), params[1:]
        ]

    def persistence(self, params: Array, z: Array) -> float:
        return float(params[1 + self.p + self.o :].sum())

    def backcast(self, variance: float) -> float:
        return float(np.log(variance))

    def simulate(self, params: Array, z: Array, variance: float) -> Array:
        inputs = np.full(z.shape, params[0])
        betas = params[1 + self.p + self.o :]
        for weight, (term, lag) in zip(params[1:], self._terms(z), strict=False):
            _add_lag(inputs, weight * term, lag)
        inputs[:, : self.q] += np.log(variance) * np.cumsum(betas[::-1])[::-1]
        return np.exp(lfilter([1.0], np.r_[1.0, -betas], inputs))

    def gradient(self, params: Array, e: Array, variance: Array, slopes: Array) -> Array:
        theta = params.T[..., None]
        k = params.shape[1]
        sd = np.sqrt(variance)
        logs = np.log(variance)
        z = e / sd
        inputs = np.empty((k + len(slopes), *e.shape))
        inputs[0] = 1
        inputs[k:] = 0
        for row, (term, lag) in zip(inputs[1:], self._terms(z), strict=False):
            row[:, :lag] = 0
            row[:, lag:] = term[:, :-lag]
        coefs = np.zeros((max(self.p, self.o, self.q), *e.shape))
        for j in range(self.q):
            row = inputs[k - self.q + j]
            row[:, : j + 1] = logs[:, :1]
            row[:, j + 1 :] = logs[:, : -j - 1]
            coefs[j] = theta[k - self.q + j]
        for i in range(max(self.p, self.o)):
            # This is the derivative of the log variance by the standardized shock at lag i + 1.
            answer = theta[1 + i] * np.sign(z) if i < self.p else 0.0
            answer = answer + (theta[1 + self.p + i] if i < self.o else 0.0)
            coefs[i] -= answer * z / 2
            _add_lag(inputs[k:], answer / sd * slopes, i + 1)
        return varying_recursion(coefs, inputs)
