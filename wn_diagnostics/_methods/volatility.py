"""Tests of a fitted conditional variance: Li-Mak and sign bias."""

from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.stats import rankdata

from .._checks import check_between, check_bool, check_choice, check_single_lag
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
    transpose,
)
from .._plan import rules
from .._plan.outcome import Outcome
from .._plan.plan import Lags, Needs, Null, Plan
from .._plan.reference import FisherF
from .._residuals import Residuals, gradient_of
from .base import WhitenessTest

# Finite differences cannot tell weaker directions of the variance from zero.
GRADIENT_TOLERANCE = 1e-5
# Ranks have no far tail, but they feel the fit's own errors more.
LI_MAK_RANKS = (rules.heavy_tails(lambda e: e.normal_volatility_fit and e.kurtosis > 2),)
SIGN_BIAS = (rules.heavy_tails(lambda e: e.p > 3 and e.kurtosis > 1),)
SIGN_BIAS_RANKS = (
    rules.LEVERAGE,
    rules.heavy_tails(
        lambda e: (e.coefs_per_equation > 0 or e.normal_volatility_fit) and e.kurtosis > 1
    ),
)


def _sizes(z: Array, rank: bool) -> Array:
    return centre(rankdata(np.abs(z), axis=-2) if rank else z * z)


def _explained_shares(target: Array, regressors: Array, gradient: Array | None) -> Array:
    """The partial R-squared of the first 1, 2, ... regressors, given the gradient."""
    target, regressors = centre(target), centre(regressors)
    if gradient is not None:
        basis = column_basis(centre(gradient), GRADIENT_TOLERANCE)
        target, regressors = partial_out(target, basis), partial_out(regressors, basis)
    coefs = (transpose(orthonormalize(regressors)) @ target)[..., 0]
    return np.cumsum(coefs**2, -1) / sum_squares(target)[..., None]


def li_mak(sample: Sample, nlags: int, rank: bool) -> Array:
    sizes = _sizes(transpose(sample.values)[..., None], rank)
    shares = _explained_shares(sizes, lag_matrix(sizes, nlags), sample.variance_gradient)
    return sizes.shape[-2] * transpose(shares)


def sign_bias(sample: Sample, rank: bool, form: str, counts: Array, decay: float | None) -> Array:
    z, gradient = transpose(sample.values)[..., None], sample.variance_gradient
    before, rows = z[..., :-1, :], z.shape[-2] - 1
    regressors = side_by_side(1.0 * (before < 0), np.minimum(before, 0), np.maximum(before, 0))
    if decay is not None:
        regressors = lfilter([1.0], [1.0, -decay], before, axis=-2)
    if gradient is not None:
        # The mean's derivative looks like an asymmetry, but the variance does not estimate it.
        most = counts.max()
        gradient = gradient[..., 1:, :most] * (np.arange(most) < counts[:, None, None])
    share = transpose(
        _explained_shares(_sizes(z[..., 1:, :], rank), regressors, gradient)[..., -1:]
    )
    if form == "chi2":
        return rows * share
    tested, partialled = regressors.shape[-1], 0 if gradient is None else gradient.shape[-1]
    return share / (1 - share) * (rows - 1 - tested - partialled) / tested


def _needs(record: Residuals, nlags: int, rows: int, parameters: int, gradient: bool) -> Needs:
    memory = 32.0 * record.values.size * (nlags + 3 + parameters)
    return Needs(rows + parameters, memory, variance_gradient=gradient)


class LiMakTest(WhitenessTest):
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
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, rank: bool = False, **common: Any
    ) -> None:
        self._rank = check_bool("rank", rank)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        gradient = gradient_of(record)
        if gradient is None:
            raise UnsupportedInputError(
                "'li_mak' needs a fit from the arch package, or a panel of them, because it "
                "uses the derivatives of the conditional variance. For other residuals use "
                "'arch_lm', 'mcleod_li' or 'ling_li_rank'."
            )
        return Plan(
            "Li-Mak test for remaining ARCH" + " (ranks)" * self._rank,
            Null.NO_ARCH,
            partial(li_mak, nlags=nlags, rank=self._rank),
            LI_MAK_RANKS if self._rank else (rules.FAR_TAIL,),
            df=lambda lags: lags[:, None],
            needs=_needs(record, nlags, 2 * nlags + 3, gradient.shape[-1], True),
            lags=Lags(5),
        )


class SignBiasTest(WhitenessTest):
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
    decay : float, optional
        Use the one regressor :math:`\sum_j \mathrm{decay}^j z_{t-1-j}` instead. It has far more
        power against the lasting asymmetry of GJR and EGARCH; 0.85 suits daily returns.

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
    aliases = ("engle_ng",)

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        form: str = "chi2",
        adjust: bool = False,
        rank: bool = False,
        decay: float | None = None,
        **common: Any,
    ) -> None:
        self._form = check_choice("form", "f" if form == "F" else form, ("chi2", "f"))
        self._decay = None if decay is None else check_between("decay", decay, 0, 1)
        self._adjust = check_bool("adjust", adjust)
        self._rank = check_bool("rank", rank)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        check_single_lag(self.method, nlags)
        values, counts = record.values, np.array(record.model.variance_params, dtype=int)
        parameters = int(counts.max(initial=0)) * self._adjust
        tested = np.full((1, 1), 3 if self._decay is None else 1)
        fisher = FisherF(tested, len(values) - 2 - tested - parameters)

        def finish(outcome: Outcome) -> None:
            size, before = centre(np.abs(values[1:])), centre(values[:-1])
            before = lfilter([1.0], [1.0, -(self._decay or 0)], before, axis=0)
            spread = np.linalg.norm(size, axis=0) * np.linalg.norm(before, axis=0)
            outcome.details["asymmetry"] = np.sum(size * before, 0) / spread

        return Plan(
            "Engle-Ng sign bias test" + " (ranks)" * self._rank + " (lasting)" * bool(self._decay),
            Null.NO_SIGN_BIAS,
            partial(sign_bias, rank=self._rank, form=self._form, counts=counts, decay=self._decay),
            SIGN_BIAS_RANKS if self._rank else SIGN_BIAS,
            df=lambda _: fisher.numerator,
            reference=(lambda _: fisher) if self._form == "f" else None,
            needs=_needs(record, 1, 10, parameters, self._adjust),
            lags=Lags(1),
            finish=finish,
            if_undefined=" Each series also needs values of both signs; centre it.",
        )
