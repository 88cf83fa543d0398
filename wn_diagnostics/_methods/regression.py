"""Tests that regress the residuals on their lags: Breusch-Godfrey and Tiao-Box."""

from functools import partial
from typing import Any

import numpy as np

from .._calibration.outcome import Outcome
from .._calibration.reference import FisherF, Reference
from .._checks import check_choice
from .._exceptions import OptionError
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
    tr,
    whitener,
)
from .base import SingleLagTest, Statistic, WhitenessTest

COV_TYPES = ("HC0", "HC1", "HC2", "HC3")


class _SharedRegression:
    """The auxiliary regression when all equations have the same regressors."""

    def __init__(self, values: Array, basis: Array, nlags: int) -> None:
        self.u = orthonormalize(partial_out(values, basis))
        self.lags = orthonormalize(partial_out(lag_matrix(self.u, nlags), basis))
        self.leverage = row_squares(basis)
        self.regressors: float = basis.shape[-1]
        self._coefs = tr(self.lags) @ self.u

    def unexplained(self, columns: int) -> Array:
        """Residual cross-products with this many lag columns; the identity with none."""
        coefs = self._coefs[..., :columns, :]
        return np.eye(coefs.shape[-1]) - tr(coefs) @ coefs

    def scores(self) -> Array:
        products = self.lags[..., :, None] * self.u[..., None, :]
        return products.reshape(*self.u.shape[:-1], -1)


class _GaussNewtonRegression(_SharedRegression):
    """The regression stacked over whitened equations, on the residuals' derivatives."""

    def __init__(self, values: Array, derivatives: Array, nlags: int) -> None:
        *stack, n, p = values.shape
        derivatives = np.broadcast_to(derivatives, (*stack, *derivatives.shape[-3:]))
        d = derivatives.shape[-1]

        def whitened(errors: Array, slopes: Array) -> tuple[Array, Array]:
            white = whitener(tr(errors) @ errors)
            slopes = tr(white)[..., None, :, :] @ slopes
            return errors @ white, column_basis(slopes.reshape(*stack, n * p, d), 1e-6)

        u, flat = whitened(values, derivatives)
        self.u = partial_out(u.reshape(*stack, n * p, 1), flat).reshape(u.shape)
        self.lags = orthonormalize(lag_matrix(self.u, nlags))
        self._slopes = flat.reshape(*stack, n, p, flat.shape[-1])
        self.leverage = sum_squares(self._slopes)[..., None] / p
        self.regressors = flat.shape[-1] / p
        self._flat = flat
        self._coefs = tr(self.lags) @ self.u
        overlap = tr(self.lags) @ self._slopes.reshape(*stack, n, p * flat.shape[-1])
        self._overlap = overlap.reshape(*stack, nlags * p * p, flat.shape[-1])

    def unexplained(self, columns: int) -> Array:
        *stack, _, p = self.u.shape
        overlap = self._overlap[..., : columns * p, :]
        coefs = self._coefs[..., :columns, :].reshape(*stack, columns * p, 1)
        # The lags can all but span a derivative, which then adds nothing to them.
        gram = np.eye(overlap.shape[-1]) * (1 + 1e-12) - tr(overlap) @ overlap
        step = np.linalg.solve(gram, -tr(overlap) @ coefs)
        lag_coefs = (coefs - overlap @ step).reshape(*stack, columns, p)
        errors = self.u - (self._flat @ step).reshape(self.u.shape)
        errors = errors - self.lags[..., :columns] @ lag_coefs
        return tr(errors) @ errors

    def scores(self) -> Array:
        own = np.einsum("...tid,...ti->...td", self._slopes, self.u)
        return super().scores() - own @ tr(self._overlap)


def _rao(n: int, p: int, d: float, lags: Array) -> tuple[Array, Array]:
    """Edgerton and Shukur's s and denominator degrees of freedom."""
    m = p * lags
    top, bottom = p * p * m * m - 4.0, p * p + m * m - 5.0
    s = np.sqrt(np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 1))
    return s, (n - d - m - (p - m + 1) / 2) * s - (p * m / 2 - 1)


def _auxiliary(sample: Sample, nlags: int) -> _SharedRegression:
    if sample.derivatives is not None:
        return _GaussNewtonRegression(sample.values, sample.derivatives, nlags)
    assert sample.basis is not None
    return _SharedRegression(sample.values, sample.basis, nlags)


def breusch_godfrey(sample: Sample, nlags: int, form: str, cov_type: str | None) -> Array:
    n, p = sample.values.shape[-2:]
    fit, lags = _auxiliary(sample, nlags), np.arange(1, nlags + 1)
    if cov_type is not None:
        scores = fit.scores()
        inflation = {
            "HC0": 1.0,
            "HC1": n / (n - fit.regressors),
            "HC2": 1 / np.maximum(1 - fit.leverage, 1e-8),
            "HC3": 1 / np.maximum(1 - fit.leverage, 1e-8) ** 2,
        }[cov_type]
        weighted = scores * np.sqrt(inflation)
        total = scores.sum(-2, keepdims=True) @ whitener(tr(weighted) @ weighted)
        return np.cumsum(total[..., 0, :] ** 2, -1)[..., p * p - 1 :: p * p]
    without = tr(fit.u) @ fit.u
    with_lags = np.stack([fit.unexplained(p * k) for k in lags], -3)
    if form == "chi2":
        return n * np.einsum("...ii->...", without[..., None, :, :] - with_lags)
    s, denominator = _rao(n, p, fit.regressors, lags)
    log_ratio = np.linalg.slogdet(without)[1][..., None] - np.linalg.slogdet(with_lags)[1]
    return np.expm1(log_ratio / s) * denominator / (p * p * lags)


def tiao_box(sample: Sample) -> Array:
    n, p = sample.values.shape[-2:]
    now, before = sample.values[..., 1:, :], sample.values[..., :-1, :]
    coefs = tr(orthonormalize(centre(before))) @ orthonormalize(centre(now))
    return -(n - p - 1.5) * np.linalg.slogdet(np.eye(p) - tr(coefs) @ coefs)[1][..., None]


class LMTest(WhitenessTest):
    r"""Breusch-Godfrey Lagrange multiplier test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 4.
    form : {"chi2", "f"}
        The chi-square statistic, or Edgerton and Shukur's F.
    cov_type : {"HC0", "HC1", "HC2", "HC3"}, optional
        Make the chi-square form robust to heteroskedasticity. Needs :math:`p^2 K` well
        below :math:`n`.

    Notes
    -----
    The residuals are regressed on the model's regressors with and without :math:`K`
    zero-padded lags, which gives covariances :math:`S_e` and :math:`S_r`:

    .. math:: LM = n \{p - \mathrm{tr}(S_r^{-1} S_e)\} \sim \chi^2(p^2 K).

    For state-space and arch models and for panels, the regressors are the derivatives of
    the residuals by the mean parameters, and the equations are stacked (the Gauss-Newton
    regression). For a table they are a constant and `exog`.

    References
    ----------
    Edgerton and Shukur (1999), Econometric Reviews 18, 343-386.

    Examples
    --------
    >>> wn.LMTest(var_fit, nlags=4, form="f").run().df
    (36, 529)
    """

    method = "lm"
    _title = "Breusch-Godfrey LM test"
    _needs_regressors = True
    _usual_lags = 4
    _extra_lags = 0

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        form: str = "chi2",
        cov_type: str | None = None,
        **common: Any,
    ) -> None:
        self._form = check_choice("form", "f" if form == "F" else form, ("chi2", "f"))
        self._cov_type = None if cov_type is None else check_choice("cov_type", cov_type, COV_TYPES)
        if cov_type and self._form == "f":
            raise OptionError('cov_type has no F form. Leave out form="f" or cov_type.')
        self._title += f" ({cov_type})" if cov_type else " (F form)" * (self._form == "f")
        super().__init__(data, nlags, **common)

    @property
    def _per_equation(self) -> float:
        basis, derivatives = self._sample.basis, self._sample.derivatives
        if derivatives is not None:
            return derivatives.shape[-1] / self._p
        assert basis is not None
        return basis.shape[-1]

    def _statistic(self) -> Statistic:
        return partial(breusch_godfrey, nlags=self._nlags, form=self._form, cov_type=self._cov_type)

    def _df(self, lags: Array) -> Array:
        return self._p**2 * lags

    def _reference(self, lags: Array) -> Reference:
        if self._form == "chi2":
            return super()._reference(lags)
        denominator = _rao(self._n, self._p, self._per_equation, lags)[1]
        return FisherF(self._df(lags), np.floor(denominator + 1e-9))

    def _rows_needed(self, nlags: int) -> int:
        columns = self._p * (self._p * nlags if self._cov_type else nlags) + self._p
        return int(np.ceil(self._per_equation)) + columns + 1

    def _workspace(self) -> float:
        columns = self._p * self._nlags * (self._p if self._cov_type else 1)
        stacked = 0 if self._sample.derivatives is None else self._sample.derivatives.size
        return 32.0 * (columns * (self._n + columns) + stacked)

    def _trust_key(self) -> str:
        return "lm_hc" if self._cov_type else "lm_f" if self._form == "f" else "lm"

    def _finish(self, outcome: Outcome) -> None:
        record = self._record
        if record.model_df and record.regressors is None and record._facts.label == "data":
            outcome.notes.append(
                "The LM test allows for estimation through the model's regressors, not "
                "model_df. Pass them as exog; without them it is conservative."
            )


class TiaoBoxTest(SingleLagTest):
    r"""Tiao-Box likelihood ratio test of the null hypothesis of no correlation at lag 1.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` can only be 1.

    Notes
    -----
    .. math:: M = -(n - p - 3/2) \log(\det S_1 / \det S_0) \sim \chi^2(p^2),

    where :math:`S_1` and :math:`S_0` are the residual cross-products of rows 2 to
    :math:`n` on a constant, with and without one lag.

    References
    ----------
    Tiao and Box (1981), Journal of the American Statistical Association 76, 802-816.

    Examples
    --------
    >>> round(wn.TiaoBoxTest(macro).run().statistic, 3)
    75.96
    """

    method = "tiao_box"
    _title = "Tiao-Box likelihood ratio test"

    def _statistic(self) -> Statistic:
        return tiao_box

    def _df(self, lags: Array) -> Array:
        return self._p**2 * lags

    def _rows_needed(self, nlags: int) -> int:
        return 2 * self._p + 3
