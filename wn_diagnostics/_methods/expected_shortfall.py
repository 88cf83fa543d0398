"""Du and Escanciano's backtest of a volatility model's expected shortfall."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._core import Residuals, part_of
from .._engine.plan import Null, Outcome, Plan, Trait, rules
from .._numerics.linalg import Array, Sample
from .._numerics.reference import HalfNormal
from .._utility.checks import check_between, check_int
from .._utility.citations import cites
from .._utility.notes import Note
from .base import WhitenessTest
from .distribution import (
    ESTIMATED,
    FEWEST_EXPECTED,
    MIN_NOBS,
    add_qq,
    add_risk_plot,
    distribution_plan,
)
from .least_squares.paths import strongest_first


def _violations(normal_scores: Array, level: float) -> Array:
    """The cumulative violations less their mean under the null, shape (..., n, p).

    With u the probability integral transform of a residual, its cumulative violation is
    1 - u / level if u is below `level`, and 0 otherwise.
    """
    return np.maximum(1 - special.ndtr(normal_scores) / level, 0) - level / 2


def _unconditional(violations: Array, level: float) -> Array:
    n = violations.shape[-2]
    return violations.sum(-2, keepdims=True) / np.sqrt(n * level * (1 / 3 - level / 4))


def _conditional(violations: Array, nlags: int) -> Array:
    covariances = [np.mean(violations[k:] * violations[:-k], 0) for k in range(1, nlags + 1)]
    return len(violations) * np.sum(np.square(covariances / np.mean(violations**2, 0)), 0)


def expected_shortfall(sample: Sample, level: float) -> Array:
    assert sample.normal_scores is not None
    return np.abs(_unconditional(_violations(sample.normal_scores, level), level))


def _add_details(outcome: Outcome, residuals: Residuals, level: float, nlags: int) -> None:
    normal_scores = part_of(residuals, "normal_scores")
    assert normal_scores is not None
    violations = _violations(normal_scores, level)
    means = violations.mean(0) + level / 2
    conditional = _conditional(violations, nlags)
    by_series = {
        "mean_violation": means,
        "conditional_statistic": conditional,
        "conditional_pvalue": special.chdtrc(nlags, conditional),
    }
    for name, values in by_series.items():
        outcome.details[name] = values if len(values) > 1 else values.item()
    outcome.details["conditional_lags"] = nlags
    j = int(strongest_first(outcome)[0])
    text = (
        "The cumulative violation measures how far a loss lies beyond the value at risk (0 if it "
        f"does not, and at most 1). Its mean for {residuals.names[j]} is {means[j]:.4f}, against "
        f"{level / 2:.4f} under H0. A larger mean shows that the model understates the losses."
    )
    outcome.notes.append(Note(text, "detail"))
    add_qq(outcome, residuals)
    add_risk_plot(outcome, residuals, level)


@cites("Du and Escanciano (2017)")
class ExpectedShortfallTest(WhitenessTest):
    r"""Du-Escanciano test of the null hypothesis that the expected shortfall is correct.

    Unlike a count of the returns below the value at risk, it weighs how far below they fall.
    Several fits are tested one by one, and their p-values get Holm's adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a list or dict of them.
    nlags : int, default 1
        The lags of the conditional test in `details`. The result itself has none.
    level : float, default 0.025
        The expected shortfall is the mean return below this quantile.

    Raises
    ------
    UnsupportedInputError
        If `data` has no fitted distribution: it is not an arch fit or a list or dict of them.
    OptionError
        If `level` is not strictly between 0 and 1.

    See Also
    --------
    ValueAtRiskTest : Counts the returns below the quantile.

    Notes
    -----
    With :math:`u_t` the fitted distribution function at return :math:`t` and :math:`a` the
    `level`, the cumulative violation :math:`H_t = \max(a - u_t, 0) / a` has the mean :math:`a / 2`.
    The result is the two-sided unconditional test of :math:`n` observations,

    .. math:: |U| = \sqrt{n}\, |\bar H - a / 2| \big/ \sqrt{a (1/3 - a/4)},

    where :math:`U` is standard normal. On the observations that the model was fitted to, that
    p-value is conservative. The bootstrap estimates the model again, and has much more power.

    `details` has :math:`\bar H` as ``mean_violation``. Its ``conditional_statistic`` is :math:`n`
    times the sum of the squared autocorrelations of :math:`H_t` about :math:`a / 2` at lags 1 to
    ``conditional_lags``. Its ``conditional_pvalue`` always comes from the chi-square, which needs
    many violations. For several fits these entries have a value for each series.

    Examples
    --------
    With normal errors, a GARCH(1,1) understates the large losses of the S&P 500.

    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> result = wn.ExpectedShortfallTest(fit).run(calibration="auto", n_resamples=99, rng=0)
    >>> result.conclusion, round(result.details["mean_violation"], 3)
    ('reject', 0.022)
    """

    method = "expected_shortfall"
    _traits = (Trait.QQ, Trait.RISK)
    aliases = ("du_escanciano",)
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, level: float = 0.025, **common: Any
    ) -> None:
        self._level = check_between("level", level, 0, 1)
        self._conditional_lags = 1 if nlags is None else check_int("nlags", nlags)
        super().__init__(data, nlags, **common)

    @staticmethod
    def _part_label(part: str, n_series: int) -> str | None:
        return "autocorrelation of the violations (conditional)" if part == "conditional" else part

    def plan(self, record: Residuals, nlags: int) -> Plan:
        level = self._level
        few_violations = rules.Rule(
            lambda e: e.n * level < FEWEST_EXPECTED * e.p,
            "too few violations are expected for the normal approximation",
        )
        return distribution_plan(
            self.method,
            record,
            f"Du-Escanciano test of the {100 * level:g}% expected shortfall",
            partial(expected_shortfall, level=level),
            rows=self._conditional_lags + MIN_NOBS,
            null=Null.SHORTFALL,
            rules=(ESTIMATED, few_violations),
            reference=lambda _: HalfNormal(),
            finish=partial(
                _add_details, residuals=record, level=level, nlags=self._conditional_lags
            ),
        )
