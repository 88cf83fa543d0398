"""Tests of a fitted conditional variance: Li-Mak and sign bias."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._calibration.outcome import Outcome
from .._calibration.reference import FisherF, Reference
from .._checks import check_bool, check_choice
from .._exceptions import UnsupportedInputError
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    lag_matrix,
    orthonormalize,
    partial_out,
    side_by_side,
    sum_squares,
    tr,
)
from .base import NO_ARCH, SingleLagTest, Statistic, WhitenessTest

# Finite differences cannot tell weaker directions of the variance from zero.
GRADIENT_TOLERANCE = 1e-5


def _sizes(z: Array, rank: bool) -> Array:
    return centre(rankdata(np.abs(z), axis=-2) if rank else z * z)


def _explained_shares(target: Array, regressors: Array, gradient: Array | None) -> Array:
    """The partial R-squared of the first 1, 2, ... regressors, given the gradient."""
    target, regressors = centre(target), centre(regressors)
    if gradient is not None:
        basis = column_basis(centre(gradient), GRADIENT_TOLERANCE)
        target, regressors = partial_out(target, basis), partial_out(regressors, basis)
    coefs = (tr(orthonormalize(regressors)) @ target)[..., 0]
    return np.cumsum(coefs**2, -1) / sum_squares(target)[..., None]


def li_mak(sample: Sample, nlags: int, rank: bool) -> Array:
    sizes = _sizes(tr(sample.values)[..., None], rank)
    shares = _explained_shares(sizes, lag_matrix(sizes, nlags), sample.variance_gradient)
    return sizes.shape[-2] * tr(shares)


def sign_bias(sample: Sample, rank: bool, form: str, own: Array) -> Array:
    z, gradient = tr(sample.values)[..., None], sample.variance_gradient
    before, rows = z[..., :-1, :], z.shape[-2] - 1
    regressors = side_by_side(1.0 * (before < 0), np.minimum(before, 0), np.maximum(before, 0))
    if gradient is not None:
        # The mean's derivative looks like an asymmetry, but the variance does not estimate it.
        gradient = gradient[..., 1:, : own.max()] * (np.arange(own.max()) < own[:, None, None])
    share = tr(_explained_shares(_sizes(z[..., 1:, :], rank), regressors, gradient)[..., -1:])
    if form == "chi2":
        return rows * share
    return share / (1 - share) * (rows - 4 - (0 if gradient is None else gradient.shape[-1])) / 3


class _VarianceTest(WhitenessTest):
    """A test of each series that may allow for the estimation of its variance."""

    _null = NO_ARCH
    _needs_inverse = False
    _rank: bool

    @cached_property
    def _sample(self) -> Sample:
        sample, gradient = Sample(self._values), self._record._facts.variance_gradient
        if self._needs_regressors and gradient is not None:
            return replace(sample, variance_gradient=gradient())
        return sample

    @property
    def _parameters(self) -> int:
        gradient = self._sample.variance_gradient
        return 0 if gradient is None else gradient.shape[-1]

    def _workspace(self) -> float:
        return 32.0 * self._n * self._p * (self._nlags + 3 + self._parameters)

    def _trust_key(self) -> str:
        return self.method + "_rank" * self._rank


class LiMakTest(_VarianceTest):
    r"""Li-Mak test of the null hypothesis that a volatility model leaves no ARCH effects.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is an arch fit or a panel of them, whose members are
        tested one by one and combined by Holm's method. `nlags` defaults to 5.
    rank : bool, default False
        Use the ranks of the squares, whose p-values stay accurate in the far tail that a
        large panel reaches.

    Notes
    -----
    The statistic is :math:`n R^2` from regressing the squared standardized residuals on
    :math:`K` of their lags, after partialling out a constant and the derivatives of
    :math:`\log \sigma_t^2` by the parameters. It is compared with a chi-square on :math:`K`
    degrees of freedom.

    References
    ----------
    Li and Mak (1994), Journal of Time Series Analysis 15, 627-636.

    Examples
    --------
    >>> wn.LiMakTest(garch_fit, nlags=5).run().df
    5
    """

    method = "li_mak"
    _title = "Li-Mak test for remaining ARCH"
    _needs_regressors = True
    _usual_lags = 5

    def __init__(
        self, data: Any, nlags: int | None = None, *, rank: bool = False, **common: Any
    ) -> None:
        self._rank = check_bool("rank", rank)
        self._title += " (ranks)" * self._rank
        super().__init__(data, nlags, **common)

    def _check(self) -> None:
        if self._record._facts.variance_gradient is None:
            raise UnsupportedInputError(
                "'li_mak' needs a fit from the arch package, or a panel of them, because it "
                "uses the derivatives of the conditional variance. For other residuals use "
                "'arch_lm', 'mcleod_li' or 'ling_li_rank'."
            )
        super()._check()

    def _statistic(self) -> Statistic:
        return partial(li_mak, nlags=self._nlags, rank=self._rank)

    def _df(self, lags: Array) -> Array:
        return lags[:, None]

    def _rows_needed(self, nlags: int) -> int:
        return 2 * nlags + self._parameters + 3


class SignBiasTest(_VarianceTest, SingleLagTest):
    r"""Engle-Ng test of the null hypothesis that the last shock does not predict the variance.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` can only be 1. Several series are tested one by one and
        combined by Holm's method.
    form : {"chi2", "f"}
        :math:`(n - 1) R^2` on 3 degrees of freedom, or the regression's F statistic.
    adjust : bool, default False
        For arch fits, partial out the derivatives of the log variance by the volatility
        parameters. Without it the test is conservative on a fitted volatility model.
    rank : bool, default False
        Explain the ranks of the squares instead.

    Notes
    -----
    With :math:`S_t = 1` when the standardized residual :math:`z_t` is negative, the test is of
    :math:`b_1 = b_2 = b_3 = 0` in

    .. math:: z_t^2 = a + b_1 S_{t-1} + b_2 S_{t-1} z_{t-1} + b_3 (1 - S_{t-1}) z_{t-1} + e_t.

    `details` holds ``asymmetry``, each series' correlation of :math:`|z_t|` with
    :math:`z_{t-1}`, which is negative when falls raise the variance more than rises.

    References
    ----------
    Engle and Ng (1993), Journal of Finance 48, 1749-1778.

    Examples
    --------
    >>> wn.SignBiasTest(garch_fit).run().conclusion
    'reject'
    """

    method = "sign_bias"
    _title = "Engle-Ng sign bias test"
    _null = "no sign or size bias in the variance"

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        form: str = "chi2",
        adjust: bool = False,
        rank: bool = False,
        **common: Any,
    ) -> None:
        self._form = check_choice("form", "f" if form == "F" else form, ("chi2", "f"))
        self._needs_regressors = check_bool("adjust", adjust)
        self._rank = check_bool("rank", rank)
        self._title += " (ranks)" * self._rank
        super().__init__(data, nlags, **common)

    @property
    def _own(self) -> Array:
        return np.array(self._record._facts.variance_params, dtype=int)

    @property
    def _parameters(self) -> int:
        return int(self._own.max()) if super()._parameters else 0

    def _degenerate(self) -> Any:
        error = super()._degenerate()
        error.args = (f"{error} Each series also needs values of both signs; centre it.",)
        return error

    def _statistic(self) -> Statistic:
        return partial(sign_bias, rank=self._rank, form=self._form, own=self._own)

    def _df(self, lags: Array) -> Array:
        return np.full((len(lags), 1), 3)

    def _reference(self, lags: Array) -> Reference:
        if self._form == "chi2":
            return super()._reference(lags)
        return FisherF(self._df(lags), np.full((1, 1), self._n - 5 - self._parameters))

    def _rows_needed(self, nlags: int) -> int:
        return 10 + self._parameters

    def _finish(self, outcome: Outcome) -> None:
        size, before = centre(np.abs(self._values[1:])), centre(self._values[:-1])
        spread = np.linalg.norm(size, axis=0) * np.linalg.norm(before, axis=0)
        outcome.details["asymmetry"] = np.sum(size * before, 0) / spread
