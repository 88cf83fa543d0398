"""Hafner and Herwartz's test that no series' shocks affect the variance of another series.

The series whose variance is explained is called the receiver. A series whose lagged squared error
and lagged variance are the explanatory variables is called a sender.
"""

from functools import partial
from typing import Any

import numpy as np

from .._core import Residuals, gradient_of, part_of
from .._engine.plan import Lags, Needs, Null, Outcome, Plan, rules
from .._models.margins import margins_of
from .._numerics.linalg import Array, Sample, column_basis, partial_out, sum_squares, transpose
from .._numerics.reference import ChiSquare, LargestChiSquare
from .._utility.checks import check_single_lag
from .._utility.citations import cites
from .._utility.exceptions import UnsupportedInputError
from .._utility.notes import Note
from .base import WhitenessTest
from .least_squares.paths import strongest_first
from .stability.correlation import NOBS_PER_SERIES
from .volatility import GRADIENT_TOLERANCE

# Up to this many series, all senders can be tested in one regression. With more, a joint test would
# have little power against a spillover from a single sender.
MOST_JOINT_SERIES = 10


def _sender_terms(z: Array, variances: Array) -> Array:
    """Each series' squared error and variance at lag 1, as (..., n, 2p) columns of unit length."""
    squares = z * z * variances
    terms = np.stack(np.broadcast_arrays(squares, variances), -1).reshape(*z.shape[:-1], -1)
    presample = np.repeat(squares.mean(-2, keepdims=True), 2, -1)
    terms = np.concatenate([presample, terms[..., :-1, :]], -2)
    return terms / np.linalg.norm(terms, axis=-2, keepdims=True)


def _explained(gram: Array, products: Array) -> Array:
    """The explained sum of squares, from cross products of regressors that may be collinear."""
    values, vectors = np.linalg.eigh(np.nan_to_num(gram))
    coordinates = (products[..., None, :] @ vectors)[..., 0, :]
    return np.sum(coordinates**2 / np.where(values > GRADIENT_TOLERANCE**2, values, np.inf), -1)


def _own_basis(gradient: Array) -> Array:
    """An orthonormal basis of the derivatives of each receiver's log variance.

    The shape is (..., p, n, columns). A constant is added if the derivatives do not span one.

    A GARCH's derivatives span the constant, apart from the start of the sample. An EWMA has no
    parameter for the level of its variance, so its squared standardized residuals need not average
    one. Without a constant, the senders' terms, which are all positive, would pick up the
    difference of that average from one, and the test would mistake it for a spillover.
    """
    basis = column_basis(gradient, GRADIENT_TOLERANCE)
    n = basis.shape[-2]
    # The constant's unexplained sum of squares is of order 1 in a GARCH, and otherwise of order n.
    lacks_constant = n - np.sum(basis.sum(-2) ** 2, -1) > np.sqrt(n)
    if not lacks_constant.any():
        return basis
    constant = np.ones((n, 1)) * lacks_constant[..., None, None]
    return column_basis(np.concatenate([basis, constant], -1), GRADIENT_TOLERANCE)


def by_sender(sample: Sample, variances: Array, joint: bool) -> Array:
    """The statistic for a spillover to each series from each other series.

    The shape is (..., receivers, senders). If `joint`, the last axis has a single entry, which
    tests all senders together.

    `variances` are the fitted ones, for replications that do not re-estimate the model.
    """
    z = sample.values
    n, p = z.shape[-2:]
    assert sample.variance_gradient is not None
    terms = _sender_terms(z, variances if sample.variances is None else sample.variances)
    basis = _own_basis(sample.variance_gradient)
    target = transpose(z * z - 1)[..., None]
    products = partial_out(target, basis)[..., 0] @ terms
    # One product of matrices serves all receivers, so no receiver needs a copy of the terms.
    columns = transpose(basis).reshape(*basis.shape[:-3], -1, n)
    spanned = (columns @ terms).reshape(*z.shape[:-2], p, -1, 2 * p)
    if joint:
        others = np.repeat(1 - np.eye(p), 2, -1)
        gram = (transpose(terms) @ terms)[..., None, :, :] - transpose(spanned) @ spanned
        gram = gram * others[:, None, :] * others[:, :, None]
        explained = _explained(gram, products * others)[..., None]
    else:
        terms, spanned, products = (
            x.reshape(*x.shape[:-1], p, 2) for x in (terms, spanned, products)
        )
        terms, spanned = terms.swapaxes(-2, -3), spanned.swapaxes(-2, -3)
        gram = (transpose(terms) @ terms)[..., None, :, :, :] - transpose(spanned) @ spanned
        explained = _explained(gram, products) * (1 - np.eye(p))
    return n * explained / sum_squares(target)[..., None]


def spillover(sample: Sample, variances: Array, joint: bool) -> Array:
    return by_sender(sample, variances, joint).max(-1)[..., None, :]


def _margins(residuals: Residuals) -> Residuals:
    if len(residuals.names) < 2:
        raise UnsupportedInputError(
            "'spillover' tests whether one series moves the variance of another, so it needs two "
            "or more series. Pass a list or dict of fits from the arch package. In `table`, give "
            'them one name, as in {"Markets": fits}.'
        )
    margins = margins_of(residuals)
    if margins is None:
        raise UnsupportedInputError(
            "'spillover' needs each series' conditional variance at every date. Pass a list or "
            "dict of fits from the arch package, a multivariate GARCH fit, or conditional_cov."
        )
    return margins


def _name_the_sender(outcome: Outcome, margins: Residuals, variances: Array) -> None:
    sample = Sample(margins.values, variance_gradient=gradient_of(margins))
    statistics = by_sender(sample, variances, joint=False)
    np.fill_diagonal(statistics, -1)
    senders = [margins.names[j] for j in statistics.argmax(1)]
    outcome.tables["by_series"]["sender"] = senders
    strongest = int(strongest_first(outcome)[0])
    sender, receiver = senders[strongest], margins.names[strongest]
    outcome.details |= {"sender": sender, "receiver": receiver}
    text = f"The statistic is largest for a spillover from {sender} to {receiver}."
    outcome.notes.append(Note(text, "detail"))


@cites("Hafner and Herwartz (2006)")
class SpilloverTest(WhitenessTest):
    r"""Hafner-Herwartz test of the null hypothesis of no volatility spillover between the series.

    Each series is tested as the receiver, and the p-values get Holm's adjustment.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is a list or dict of arch fits, a multivariate GARCH fit, or
        residuals with `conditional_cov`. `nlags` can only be 1.

    Raises
    ------
    UnsupportedInputError
        If there is only one series, or the conditional variances are not known.

    See Also
    --------
    LiMakTest : Whether a series' own past predicts its variance.
    EngleSheppardTest : Whether the conditional correlations are constant.

    Notes
    -----
    Let :math:`e_{it}` be the error of series :math:`i`, :math:`h_{it}` its fitted variance and
    :math:`g_{it}` the derivatives of :math:`\log h_{it}` with respect to its own parameters. The
    regression

    .. math:: e_{it}^2 / h_{it} - 1 = a' g_{it} + \sum_{j \ne i} (b_j e_{j,t-1}^2 + c_j h_{j,t-1})
              + v_t

    gives the statistic :math:`n R^2 \sim \chi^2(2(p - 1))` for :math:`n` observations of :math:`p`
    series. The :math:`R^2` is uncentred, and counts only what the other series add to
    :math:`g_{it}`. Before the first observation, :math:`e_j^2` and :math:`h_j` are the mean of
    :math:`e_j^2`. If the model has no parameter for the level of the variance, as in an EWMA,
    :math:`g_{it}` also includes a constant.

    With more than 10 series, or fewer than 10 observations for each added term, the senders are
    tested one at a time. A receiver's statistic is then the largest of :math:`p - 1`.

    The bootstrap permutes the standardized residuals of all series together, rebuilds each
    series from its own model and estimates it again. That requires arch fits, or a pymgarch fit
    that is built from them. For other variances it holds their path fixed, and :math:`g_{it}` is
    that of the nearest GARCH(1,1).

    `details` names the ``receiver`` with the smallest p-value and its most likely ``sender``.
    `by_series` has the ``sender`` of each receiver.

    Examples
    --------
    >>> from arch import arch_model
    >>> from arch.data import sp500, wti
    >>> prices = {"stocks": sp500.load()["Adj Close"], "oil": wti.load()["DCOILWTICO"]}
    >>> returns = 100 * pd.DataFrame(prices).dropna().pct_change().dropna()
    >>> fits = {name: arch_model(y, dist="t").fit(disp="off") for name, y in returns.items()}
    >>> result = wn.SpilloverTest(fits).run(calibration="auto", n_resamples=39, rng=0)
    >>> result.details["sender"], result.details["receiver"]
    ('stocks', 'oil')
    """

    method = "spillover"
    aliases = ("hafner_herwartz", "causality_in_variance")
    requires = "two or more volatility models"

    def __init__(self, data: Any, nlags: int | None = None, **common: Any) -> None:
        super().__init__(data, nlags, **common)
        self._record = _margins(self._record)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        check_single_lag(self.method, nlags)
        margins = _margins(record)
        n, p = margins.values.shape
        moments, gradient = part_of(margins, "location_and_scale"), gradient_of(margins)
        assert moments is not None and gradient is not None
        variances = moments[1] ** 2
        parameters = gradient.shape[-1]
        joint = p == 2 or (p <= MOST_JOINT_SERIES and NOBS_PER_SERIES * 2 * (p - 1) <= n)

        def finish(outcome: Outcome) -> None:
            _name_the_sender(outcome, margins, variances)
            if not joint:
                text = (
                    f"One regression on all {p - 1} senders would have too many terms, so they "
                    "were tested one at a time, and the p-value allows for that search."
                )
                outcome.notes.append(Note(text, "method"))

        def reference(_: Array) -> ChiSquare | LargestChiSquare:
            if joint:
                return ChiSquare(np.full((1, 1), 2 * (p - 1)))
            return LargestChiSquare(np.full((1, 1), 2), p - 1)

        # The dependent variable and the regressors are both squared errors, and so are skewed. The
        # statistic's far tail is therefore heavier than that of the chi-square distribution.
        many_terms = rules.Rule(
            lambda _: p > 2, "the chi-square test rejects too often with more than two series"
        )
        memory = 8.0 * p * (n * (2 * parameters + 10) + p * (2 * parameters + 16))
        return Plan(
            "Hafner-Herwartz volatility spillover test",
            Null.NO_SPILLOVER,
            partial(spillover, variances=variances, joint=joint),
            (rules.FAR_TAIL, many_terms),
            reference=reference,
            needs=Needs(
                2 * NOBS_PER_SERIES + parameters,
                memory,
                variance_gradient=True,
                otherwise="Test fewer series at a time",
            ),
            lags=Lags(1),
            finish=finish,
        )
