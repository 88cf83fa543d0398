"""Tests of a fitted conditional variance: the Li-Mak test and the Engle-Ng sign bias test."""

from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._core import Residuals, gradient_of
from .._engine.plan import Evidence, Lags, Needs, Null, Outcome, Plan, rules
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
from .._numerics.reference import FisherF
from .._numerics.ties import ranks
from .._utility.checks import check_between, check_bool, check_choice, check_single_lag
from .._utility.citations import cites
from .._utility.exceptions import UnsupportedInputError
from .base import WhitenessTest, titled
from .ties import NEAR_TIES, has_restored_ties, with_ties_restored

# The variance's derivatives are numerical, so those that are collinear to this tolerance count
# once.
GRADIENT_TOLERANCE = 1e-5
# Above this excess kurtosis, the rules below warn that the asymptotic p-value is unreliable.
HEAVY_TAILS = 1
HEAVY_TAILS_FOR_LI_MAK_RANKS = 2
# With more series than this, Holm's adjustment uses the far tail of the sign bias statistic, where
# the chi-square approximation is poor for heavy-tailed errors.
FEW_SERIES = 3
# The sign bias regression has three terms: the previous shock's sign, its value if negative, and
# its value if positive.
SIGN_AND_SIZE_TERMS = 3
MIN_SIGN_BIAS_NOBS = 10

# The rank form is accurate in the far tail, but more sensitive to errors in the estimated
# parameters.
LI_MAK_RANKS = rules.heavy_tails(
    lambda e: e.normal_volatility_fit and e.kurtosis > HEAVY_TAILS_FOR_LI_MAK_RANKS
)
SIGN_BIAS = (rules.heavy_tails(lambda e: e.p > FEW_SERIES and e.kurtosis > HEAVY_TAILS),)


def _is_sensitive_to_tails(e: Evidence) -> bool:
    """Whether the estimator is sensitive to heavy tails: least squares or a normal likelihood."""
    models = list(e.record.model.members.values()) or [e.record.model]
    if all(model.has_variance and model.distribution != "Normal" for model in models):
        return False
    return e.coefs_per_equation > 0 or e.normal_volatility_fit


SIGN_BIAS_RANKS = (
    rules.LEVERAGE,
    rules.heavy_tails(lambda e: _is_sensitive_to_tails(e) and e.kurtosis > HEAVY_TAILS),
)


def _centred_squares(z: Array, rank: bool) -> Array:
    """The squares or their ranks, less their mean."""
    squares = ranks(np.abs(z), axis=-2) if rank else z * z
    return centre(squares)


def _decaying_sum(shocks: Array, decay: float) -> Array:
    """The exponentially weighted sum of current and past shocks, with weights `decay` ** lag."""
    return lfilter([1.0], [1.0, -decay], shocks, axis=-2)


def _explained_shares(
    target: Array, regressors: Array, gradient: Array | None, any_rank: bool = False
) -> Array:
    """The partial R-squared of the first 1, 2, ... regressors, given the gradient."""
    target = centre(target)
    regressors = centre(regressors)
    if gradient is not None:
        basis = column_basis(centre(gradient), GRADIENT_TOLERANCE)
        target = partial_out(target, basis)
        regressors = partial_out(regressors, basis)
    directions = column_basis(regressors) if any_rank else orthonormalize(regressors)
    coefs = (transpose(directions) @ target)[..., 0]
    return np.cumsum(coefs**2, -1) / sum_squares(target)[..., None]


def li_mak(sample: Sample, nlags: int, rank: bool) -> Array:
    squares = _centred_squares(transpose(sample.values)[..., None], rank)
    shares = _explained_shares(squares, lag_matrix(squares, nlags), sample.variance_gradient)
    return squares.shape[-2] * transpose(shares)


def sign_bias(
    sample: Sample, rank: bool, form: str, counts: Array, decay: float | None, tied: bool = False
) -> Array:
    """The sign bias statistic. `counts` is each series' number of variance parameters."""
    z = transpose(sample.values)[..., None]
    nobs = z.shape[-2] - 1
    previous = z[..., :-1, :]
    if decay is None:
        negative = (previous < 0).astype(float)
        regressors = side_by_side(negative, np.minimum(previous, 0), np.maximum(previous, 0))
    else:
        regressors = _decaying_sum(previous, decay)

    gradient = sample.variance_gradient
    if gradient is not None:
        # Partial out only the derivatives for the variance parameters. The derivative for the mean
        # resembles an asymmetry, so including it would remove part of the alternative.
        most = counts.max()
        of_variance = np.arange(most) < counts[:, None, None]
        gradient = np.where(of_variance, gradient[..., 1:, :most], 0)

    squares = _centred_squares(z[..., 1:, :], rank)
    # If all negative shocks are equal, the dummy for a negative shock is collinear with the shock's
    # value. The degrees of freedom are not reduced for that, so the test is then conservative.
    r_squared = transpose(_explained_shares(squares, regressors, gradient, tied)[..., -1:])
    if form == "chi2":
        return nobs * r_squared
    tested = regressors.shape[-1]
    partialled = 0 if gradient is None else gradient.shape[-1]
    return r_squared / (1 - r_squared) * (nobs - 1 - tested - partialled) / tested


def _needs(residuals: Residuals, nlags: int, nobs: int, parameters: int, gradient: bool) -> Needs:
    memory = 32.0 * residuals.values.size * (nlags + 3 + parameters)
    return Needs(nobs + parameters, memory, variance_gradient=gradient)


@cites("Li and Mak (1994)")
class LiMakTest(WhitenessTest):
    r"""Li-Mak test of the null hypothesis that a volatility model leaves no ARCH effects.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is an arch fit or a list or dict of them. Several fits are
        tested one by one, and their p-values get Holm's adjustment. `nlags` defaults to 5.
    rank : bool, default False
        Use the ranks of the squared residuals. Very small p-values are then more accurate, which
        matters when many fits are tested.

    Raises
    ------
    UnsupportedInputError
        If `data` is not an arch fit or a list or dict of them.
    InsufficientDataError
        If there are too few observations for `nlags` and the model's parameters.

    See Also
    --------
    ArchLMTest : Tests for ARCH before a volatility model is fitted.
    SignBiasTest : Tests for an asymmetry that the model lacks.

    Notes
    -----
    The statistic is :math:`n R^2` from regressing the :math:`n` squared standardized residuals on
    :math:`K` = `nlags` of their lags, after partialling out a constant and the derivatives of the
    log conditional variance with respect to the parameters. Under the null it is asymptotically
    chi-square with :math:`K` degrees of freedom.

    Examples
    --------
    An ARCH(1) leaves much of the clustering in S&P 500 returns.

    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns, vol="ARCH").fit(disp="off")
    >>> result = wn.LiMakTest(fit, nlags=5).run()
    >>> result.df, result.conclusion
    (5, 'reject')
    """

    method = "li_mak"
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, rank: bool = False, **common: Any
    ) -> None:
        self._rank = check_bool("rank", rank)
        super().__init__(data, nlags, **common)
        if self._rank:
            self._record = with_ties_restored(self._record)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        gradient = gradient_of(record)
        if gradient is None:
            raise UnsupportedInputError(
                "'li_mak' needs a fit from the arch package, or a list of such fits, because it "
                "uses the derivatives of the conditional variance. For other residuals use "
                "'arch_lm', 'mcleod_li' or 'ling_li_rank'."
            )
        return Plan(
            titled("Li-Mak test for remaining ARCH", ranks=self._rank),
            Null.NO_ARCH,
            partial(li_mak, nlags=nlags, rank=self._rank),
            (LI_MAK_RANKS, *NEAR_TIES) if self._rank else (rules.FAR_TAIL,),
            df=lambda lags: lags[:, None],
            needs=_needs(record, nlags, 2 * nlags + 3, gradient.shape[-1], gradient=True),
            lags=Lags(5),
        )


@cites("Engle and Ng (1993)")
class SignBiasTest(WhitenessTest):
    r"""Engle-Ng test of the null hypothesis that the last shock does not predict the variance.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` can only be 1. Several series are tested one by one, and their
        p-values get Holm's adjustment.
    form : {"chi2", "f"}
        The LM statistic :math:`(n - 1) R^2` for :math:`n` observations, which has 3 degrees of
        freedom, or the regression's F statistic.
    adjust : bool, default False
        For arch fits, partial out the derivatives of the log variance with respect to the
        volatility parameters. Without it the test is conservative on a fitted volatility model.
    rank : bool, default False
        Use the ranks of the squared residuals as the dependent variable.
    decay : float, optional
        Use the one regressor :math:`\sum_j \mathrm{decay}^j z_{t-1-j}` instead. It has far more
        power against the persistent asymmetry of GJR and EGARCH; 0.85 suits daily returns.

    Raises
    ------
    OptionError
        If `nlags` is not 1, or `decay` is not strictly between 0 and 1.
    SingularCovarianceError
        If a series does not have values of both signs, unless `decay` is given.

    See Also
    --------
    LiMakTest : Tests for remaining ARCH effects.

    Notes
    -----
    Let :math:`S_t` be 1 if the standardized residual :math:`z_t` is negative, and 0 otherwise. The
    null hypothesis is :math:`b_1 = b_2 = b_3 = 0` in the regression

    .. math:: z_t^2 = a + b_1 S_{t-1} + b_2 S_{t-1} z_{t-1} + b_3 (1 - S_{t-1}) z_{t-1} + e_t.

    `details` holds ``asymmetry``, each series' correlation of :math:`|z_t|` with
    :math:`z_{t-1}`, which is negative when falls raise the variance more than rises.

    Examples
    --------
    Falls of the S&P 500 raise its variance more than rises do, which a GARCH(1,1) misses.

    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> result = wn.SignBiasTest(fit).run()
    >>> result.conclusion
    'reject'
    >>> print(result.details["asymmetry"] < 0)
    [ True]
    """

    method = "sign_bias"
    aliases = ("engle_ng",)
    # The defaults for tests that were pickled before these options existed.
    _adjust = False
    _decay: float | None = None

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
        if self._rank:
            self._record = with_ties_restored(self._record)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        check_single_lag(self.method, nlags)
        values = record.values
        counts = np.array(record.model.variance_params, dtype=int)
        parameters = int(counts.max(initial=0)) if self._adjust else 0
        tested = np.full((1, 1), SIGN_AND_SIZE_TERMS if self._decay is None else 1)
        fisher = FisherF(tested, len(values) - 2 - tested - parameters)

        def finish(outcome: Outcome) -> None:
            magnitude = centre(np.abs(values[1:]))
            shocks = _decaying_sum(centre(values[:-1]), self._decay or 0)
            scale = np.linalg.norm(magnitude, axis=0) * np.linalg.norm(shocks, axis=0)
            outcome.details["asymmetry"] = np.sum(magnitude * shocks, 0) / scale

        variants = {"ranks": self._rank, "exponentially weighted shocks": self._decay}
        return Plan(
            titled("Engle-Ng sign bias test", **variants),
            Null.NO_SIGN_BIAS,
            partial(
                sign_bias,
                rank=self._rank,
                form=self._form,
                counts=counts,
                decay=self._decay,
                tied=has_restored_ties(record),
            ),
            (*SIGN_BIAS_RANKS, *NEAR_TIES) if self._rank else SIGN_BIAS,
            df=lambda _: tested,
            reference=(lambda _: fisher) if self._form == "f" else None,
            needs=_needs(record, 1, MIN_SIGN_BIAS_NOBS, parameters, gradient=self._adjust),
            lags=Lags(1),
            finish=finish,
            if_undefined=" Each series also needs values of both signs; subtract its mean.",
        )
