"""Tests that regress the residuals on their lags: Breusch-Godfrey and Tiao-Box."""

from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from .._core import Residuals, regressors_of
from .._engine.plan import Lags, Needs, Null, Outcome, Plan, rules, with_regressors
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    lag_matrix,
    orthonormalize,
    partial_out,
    row_squares,
    sum_squares,
    transpose,
    whitener,
)
from .._numerics.reference import FisherF
from .._utility.checks import check_bool, check_choice, check_single_lag
from .._utility.citations import cites
from .._utility.exceptions import OptionError
from .base import WhitenessTest
from .least_squares.fit import COV_TYPES, robust_inflation
from .ties import SELDOM_CHANGES

# The bias of the chi-square form, in standard deviations, is about p * sqrt(lags / 2) times the
# coefficients per equation, divided by n. The test warns if the bias exceeds this value. At a bias
# of 0.35, a 5% test rejects a correct VAR(4) of three series 11% of the time.
CHI_SQUARE_LIMIT = 0.25
# The F form has the correct size for up to FEW_SERIES series. With more series, the number of
# regressors must stay below F_FORM_LIMIT times the number of observations.
FEW_SERIES = 3
F_FORM_LIMIT = 0.5
# The chi-square forms make no correction for the number of regressors. For a system this rule
# counts only the exogenous ones, because the rules below cover its lags.
ALL_REGRESSORS = rules.many_regressors(lambda e: e.coefs_per_equation if e.p == 1 else e.n_exog)
# The chi-square, F and robust forms of the LM test have different null distributions, and therefore
# different warning rules.
RULES = {
    "chi2": (
        rules.few_observations(
            lambda e: e.p * sqrt(e.nlags / 2) * e.coefs_per_equation > CHI_SQUARE_LIMIT * e.n
        ),
        ALL_REGRESSORS,
        SELDOM_CHANGES,
        *rules.ERRORS,
    ),
    "f": (
        rules.few_observations(
            lambda e: e.p > FEW_SERIES and e.p * e.nlags + e.coefs_per_equation > F_FORM_LIMIT * e.n
        ),
        rules.many_regressors(lambda e: 0),
        SELDOM_CHANGES,
        *rules.ERRORS,
    ),
    "robust": (
        rules.few_observations(lambda e: 4 * e.p**2 * e.nlags > e.n, rules.CONSERVATIVE),
        ALL_REGRESSORS,
        rules.EXTREME_TAILS,
    ),
}


def _lag_columns(u: Array, lags: range) -> Array:
    """The given consecutive lags of u as columns, with zeros for presample values."""
    delayed = np.zeros_like(u)
    delayed[..., lags[0] - 1 :, :] = u[..., : u.shape[-2] - lags[0] + 1, :]
    return lag_matrix(delayed, len(lags))


class _SharedRegression:
    """The auxiliary regression when all equations have the same regressors."""

    def __init__(self, values: Array, basis: Array, lags: range) -> None:
        self.u = orthonormalize(partial_out(values, basis))
        self.lags = orthonormalize(partial_out(_lag_columns(self.u, lags), basis))
        self.leverage = row_squares(basis)
        self.regressors: float = basis.shape[-1]
        self._coefs = transpose(self.lags) @ self.u

    def unexplained(self, columns: int) -> Array:
        """The residual cross-product matrix with the first `columns` lagged residuals."""
        coefs = self._coefs[..., :columns, :]
        return np.eye(coefs.shape[-1]) - transpose(coefs) @ coefs

    def scores(self) -> Array:
        products = self.lags[..., :, None] * self.u[..., None, :]
        return products.reshape(*self.u.shape[:-1], -1)


class _GaussNewtonRegression(_SharedRegression):
    """The auxiliary regression for nonlinear models, or for equations with different regressors.

    The equations are whitened and stacked, and the regressors are the derivatives of the residuals
    with respect to the parameters (the Gauss-Newton regression).
    """

    def __init__(self, values: Array, derivatives: Array, lags: range) -> None:
        *stack, n, p = values.shape
        derivatives = np.broadcast_to(derivatives, (*stack, *derivatives.shape[-3:]))
        d = derivatives.shape[-1]
        white = whitener(transpose(values) @ values)
        u = values @ white
        slopes = transpose(white)[..., None, :, :] @ derivatives
        flat = column_basis(slopes.reshape(*stack, n * p, d), 1e-6)
        self.u = partial_out(u.reshape(*stack, n * p, 1), flat).reshape(u.shape)
        self.lags = orthonormalize(_lag_columns(self.u, lags))
        self._slopes = flat.reshape(*stack, n, p, flat.shape[-1])
        self.leverage = sum_squares(self._slopes)[..., None] / p
        self.regressors = flat.shape[-1] / p
        self._flat = flat
        self._coefs = transpose(self.lags) @ self.u
        overlap = transpose(self.lags) @ self._slopes.reshape(*stack, n, p * flat.shape[-1])
        self._overlap = overlap.reshape(*stack, len(lags) * p * p, flat.shape[-1])

    def unexplained(self, columns: int) -> Array:
        *stack, _, p = self.u.shape
        overlap = self._overlap[..., : columns * p, :]
        coefs = self._coefs[..., :columns, :].reshape(*stack, columns * p, 1)
        # The small ridge keeps the matrix invertible when a derivative is almost collinear with the
        # lags.
        gram = np.eye(overlap.shape[-1]) * (1 + 1e-12) - transpose(overlap) @ overlap
        step = np.linalg.solve(gram, -transpose(overlap) @ coefs)
        lag_coefs = (coefs - overlap @ step).reshape(*stack, columns, p)
        errors = self.u - (self._flat @ step).reshape(self.u.shape)
        errors = errors - self.lags[..., :columns] @ lag_coefs
        return transpose(errors) @ errors

    def scores(self) -> Array:
        own = np.einsum("...tid,...ti->...td", self._slopes, self.u)
        return super().scores() - own @ transpose(self._overlap)


def _rao(n: int, p: int, d: float, lags: Array) -> tuple[Array, Array]:
    """The exponent s and the denominator degrees of freedom of Rao's F approximation.

    The notation is that of Edgerton and Shukur (1999), with d regressors per equation.
    """
    m = p * lags
    top = p * p * m * m - 4.0
    bottom = p * p + m * m - 5.0
    s = np.sqrt(np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 1))
    return s, (n - d - m - (p - m + 1) / 2) * s - (p * m / 2 - 1)


def _auxiliary(sample: Sample, lags: range) -> _SharedRegression:
    if sample.derivatives is not None:
        return _GaussNewtonRegression(sample.values, sample.derivatives, lags)
    assert sample.basis is not None
    return _SharedRegression(sample.values, sample.basis, lags)


def each_lag(sample: Sample, span: range, form: str, cov_type: str | None) -> Array:
    """The statistic for each lag in `span`, tested on its own."""
    form = "wilks" if form == "chi2" else form
    return np.concatenate(
        [breusch_godfrey(sample, range(k, k + 1), form, cov_type) for k in span], -1
    )


def breusch_godfrey(sample: Sample, span: range, form: str, cov_type: str | None) -> Array:
    n, p = sample.values.shape[-2:]
    fit = _auxiliary(sample, span)
    lags = np.arange(1, len(span) + 1)
    if cov_type is not None:
        scores = fit.scores()
        weighted = scores * np.sqrt(robust_inflation(cov_type, fit.leverage, n, n - fit.regressors))
        total = scores.sum(-2, keepdims=True) @ whitener(transpose(weighted) @ weighted)
        return np.cumsum(total[..., 0, :] ** 2, -1)[..., p * p - 1 :: p * p]
    without = transpose(fit.u) @ fit.u
    with_lags = np.stack([fit.unexplained(p * k) for k in lags], -3)
    if form == "chi2":
        return n * np.einsum("...ii->...", without[..., None, :, :] - with_lags)
    s, denominator = _rao(n, p, fit.regressors, lags)
    log_ratio = np.linalg.slogdet(without)[1][..., None] - np.linalg.slogdet(with_lags)[1]
    if form == "wilks":
        return (n - fit.regressors - p - 0.5) * log_ratio
    return np.expm1(log_ratio / s) * denominator / (p * p * lags)


def tiao_box(sample: Sample) -> Array:
    n, p = sample.values.shape[-2:]
    now = sample.values[..., 1:, :]
    before = sample.values[..., :-1, :]
    coefs = transpose(orthonormalize(centre(before))) @ orthonormalize(centre(now))
    return -(n - p - 1.5) * np.linalg.slogdet(np.eye(p) - transpose(coefs) @ coefs)[1][..., None]


@cites(
    "Breusch (1978)",
    "Godfrey (1978)",
    f="Edgerton and Shukur (1999)",
    robust="MacKinnon and White (1985)",
)
class LMTest(WhitenessTest):
    r"""Breusch-Godfrey Lagrange multiplier test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 4.
    form : {"chi2", "f"}
        The chi-square statistic, or Edgerton and Shukur's F statistic, which is more accurate in
        small samples.
    cov_type : {"HC0", "HC1", "HC2", "HC3"}, optional
        Make the chi-square form robust to heteroskedasticity, with this covariance estimator. The
        number of restrictions, :math:`p^2 K`, must be well below :math:`n`.
    single_lag : bool, default False
        Test lag `nlags` on its own; `by_lag` then has a separate test of each lag. With
        :math:`\Lambda = \det S_e / \det S_r` and :math:`d` regressors, the chi-square form is
        :math:`-(n - d - p - 1/2) \log \Lambda`, as Stata documents it, and the F form is Rao's.

    See Also
    --------
    DurbinWatsonTest : Tests lag 1 of a regression without lags of y.
    HoskingTest : The portmanteau test for a VAR.

    Notes
    -----
    The :math:`n` observations of the :math:`p` residual series are regressed on the model's
    regressors and :math:`K` = `nlags` lags of the residuals, with zeros for presample values. With
    :math:`S_e` the residual covariance matrix of this auxiliary regression, and :math:`S_r` that of
    the regression without the lags,

    .. math:: LM = n \{p - \mathrm{tr}(S_r^{-1} S_e)\} \sim \chi^2(p^2 K).

    For state-space models, arch models and lists of fits, the regressors are the derivatives of the
    residuals with respect to the parameters of the mean, and the equations are stacked (the
    Gauss-Newton regression). For an array or DataFrame they are a constant and `exog`.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> wn.LMTest(fit, nlags=4, form="f").run().df
    (36, 529)
    """

    method = "lm"
    aliases = (
        "breusch_godfrey",
        "bg",
        "godfrey",
        "bgodfrey",
        "lagrange_multiplier",
        "edgerton_shukur",
    )
    requires = "many more observations than series"
    # The default for tests that were pickled before this option existed.
    _single = False

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        form: str = "chi2",
        cov_type: str | None = None,
        single_lag: bool = False,
        **common: Any,
    ) -> None:
        self._form = check_choice("form", "f" if form == "F" else form, ("chi2", "f"))
        self._cov_type = None if cov_type is None else check_choice("cov_type", cov_type, COV_TYPES)
        self._single = check_bool("single_lag", single_lag)
        if cov_type and self._form == "f":
            raise OptionError(
                'The robust test (cov_type) has no F form. Leave out form="f" or cov_type.'
            )
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        form = self._form
        robust = self._cov_type
        sample = with_regressors(record)
        stacked = 0 if sample.derivatives is None else sample.derivatives.size
        per_equation = stacked / (n * p * p) if sample.basis is None else sample.basis.shape[-1]
        single = self._single
        columns = p * (1 if single else nlags) * (p if robust else 1)

        def fisher(lags: Array) -> FisherF:
            if single:
                one = np.ones_like(lags)
                return FisherF(p * p * one, _rao(n, p, per_equation, one)[1])
            return FisherF(p * p * lags, np.floor(_rao(n, p, per_equation, lags)[1] + 1e-9))

        def finish(outcome: Outcome) -> None:
            if record.model_df and regressors_of(record) is None:
                outcome.notes.append(
                    "The LM test needs the model's regressors, not model_df, to allow for the "
                    "estimated coefficients. Pass them as exog; without them the test is "
                    "conservative (it rejects too rarely)."
                )

        title = "Breusch-Godfrey LM test"
        if robust:
            title += f" (robust, {robust})"
        elif form == "f":
            title += " (F form)"
        return Plan(
            title,
            Null.NO_CORRELATION,
            partial(
                each_lag if single else breusch_godfrey,
                span=range(1, nlags + 1),
                form=form,
                cov_type=robust,
            ),
            RULES["robust" if robust else "f" if single else form],
            df=lambda lags: p * p * (np.ones_like(lags) if single else lags),
            reference=fisher if form == "f" else None,
            needs=Needs(
                rows=int(np.ceil(per_equation)) + columns + p + 1,
                memory=32.0 * (columns * (n + columns) + stacked),
                inverse=True,
                regressors=True,
            ),
            lags=Lags(4, beyond=0, cumulative=not single),
            finish=finish,
        )


@cites("Tiao and Box (1981)")
class TiaoBoxTest(WhitenessTest):
    r"""Tiao-Box likelihood ratio test of the null hypothesis of no correlation at lag 1.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` can only be 1.

    See Also
    --------
    LMTest : Takes several lags, and allows for the model's regressors.

    Notes
    -----
    .. math:: M = -(n - p - 3/2) \log(\det S_1 / \det S_0) \sim \chi^2(p^2),

    where :math:`S_1` is the residual cross-product matrix from regressing observations 2 to
    :math:`n` of the :math:`p` series on a constant and their first lag, and :math:`S_0` is that
    from a regression on the constant alone.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> round(wn.TiaoBoxTest(macro).run().statistic, 3)
    75.96
    """

    method = "tiao_box"
    requires = "more observations than series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        check_single_lag(self.method, nlags)
        p = len(record.names)
        return Plan(
            "Tiao-Box likelihood ratio test",
            Null.NO_CORRELATION,
            tiao_box,
            (rules.UNCOUNTED, rules.MANY_REGRESSORS, *rules.ERRORS),
            df=lambda lags: p * p * lags,
            needs=Needs(2 * p + 3, inverse=True),
            lags=Lags(1, beyond=0),
        )
