"""The rules, shared by several families of tests, that warn when a p-value is unreliable.

The thresholds come from benchmarks/levels_grid.py and papers.py. Where it is known, a rule
estimates the statistic's bias in standard deviations, so that it carries over to sample sizes
outside the study. A bias of 0.3 turns a 5% test into a 9% one.
"""

import re
from collections.abc import Callable, Iterable
from math import sqrt
from typing import NamedTuple

from .evidence import Evidence

USE_AUTO = 'Use calibration="auto"'
CONSERVATIVE = ", which makes the test conservative (its p-value is too large)"
# The largest bias that raises no warning, in standard deviations of the statistic.
TOLERATED_BIAS = 0.3
# The weight of `Evidence.regressor_shift` in the estimated bias. It exceeds one because biased
# autocorrelations raise the statistic's variance as well as its mean, especially in tests that
# partial out the other lags. benchmarks/levels_regressions.py checks this factor.
SHIFT_WEIGHT = 1.5
# The z statistic for a GARCH effect that raises a warning. A long sample detects clustering that
# is too weak to matter, so the threshold grows with the square root of the sample size.
LEAST_GARCH_Z = 1.2
MOST_GARCH_Z = 3
GARCH_Z_GROWTH = 0.04
# `Evidence.clustering`, the other z statistic for volatility clustering, raises a warning only if
# it exceeds the GARCH threshold above by this margin.
CLUSTERING_MARGIN = 1.3
# The excess kurtosis above which a few observations dominate the correlations.
EXTREME_KURTOSIS = 25
# The excess kurtosis above which Gaussian quasi-likelihood estimates distort even the bootstrap.
POOR_FIT_KURTOSIS = 4
# High leverage shrinks consecutive residuals, which looks like volatility clustering. This matters
# once the number of coefficients exceeds this multiple of n^1.5.
LEVERAGE_LIMIT = 0.15
# A series with a lower `Evidence.balance` is concentrated at one end of its range.
LEAST_BALANCE = 0.2
# For normal data, n (mean - median)^2 / variance is about this multiple of a chi-square(1).
NOISE_SKEW = 0.57
HARMLESS_SKEW = 0.01
# A bootstrap that does not re-estimate the model raises no warning if the number of estimated
# coefficients is at most this share of the number of residuals.
IGNORABLE_SHARE = 0.05
# The bootstrap test has about the correct size as long as the number of coefficients, times the
# square root of the number of lags, is below this multiple of n^2.
BOOTSTRAP_LIMIT = 0.15


class Rule(NamedTuple):
    """A condition under which a p-value raises a `CalibrationWarning`.

    Attributes
    ----------
    fires : callable
        Takes the `Evidence`, and returns whether to warn.
    cause : str
        The reason that the warning gives. It may quote the evidence, as in ``{e.n}``.
    remedy : str
        The advice that the warning gives.
    resampled : bool, default False
        Whether the rule applies to bootstrap p-values instead of the test's published p-value.

    Examples
    --------
    >>> wn.extend.Rule(lambda e: e.n < 30, "only {e.n} observations").remedy
    'Use calibration="auto"'
    """

    fires: Callable[[Evidence], bool]
    cause: str
    remedy: str = USE_AUTO
    resampled: bool = False


class LowPower(Rule):
    """A condition under which the published calibration is valid but rejects far too seldom.

    It makes ``calibration="auto"`` bootstrap, and raises no warning.
    """

    __slots__ = ()


def warning_rules(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    return tuple(rule for rule in rules if not isinstance(rule, LowPower))


def _cause(rule: Rule, evidence: Evidence) -> str:
    """Return the rule's cause, without any mention of zero lags or zero coefficients."""
    text = rule.cause.format(e=evidence).replace(" series, 0 lags", " series")
    text = re.sub(r", (\d+ lags) and 0 coefficients", r" and \1", text)
    return text.replace(" and 0 coefficients", "")


def warning_text(rules: Iterable[Rule], evidence: Evidence, resampled: bool) -> str | None:
    """Return the causes and the remedy as one text, or None if no rule applies."""
    rules = warning_rules(rules)
    fired = [rule for rule in rules if rule.resampled == resampled and rule.fires(evidence)]
    causes = "; ".join(dict.fromkeys(_cause(rule, evidence) for rule in fired))
    remedy = next((rule.remedy for rule in fired if rule.remedy != USE_AUTO), USE_AUTO)
    if remedy == USE_AUTO and not resampled:
        remedy += " for a bootstrap that allows for this"
    return f"{causes}. {remedy}." if fired else None


def portmanteau_sd(e: Evidence) -> float:
    return sqrt(2 * max(e.p**2 * e.nlags - e.model_df, 1))


def _clustered(e: Evidence) -> bool:
    threshold = min(max(LEAST_GARCH_Z, GARCH_Z_GROWTH * sqrt(e.n)), MOST_GARCH_Z)
    # Volatility clustering also raises the kurtosis, so the z statistic of the kurtosis (capped at
    # 2) is added with half weight. It decides borderline cases.
    tails = min(e.kurtosis / sqrt(24 / (e.n * e.p)), 2)
    return e.garch + tails / 2 > threshold or e.clustering > threshold + CLUSTERING_MARGIN


def _skewed(e: Evidence) -> bool:
    by_chance = NOISE_SKEW / e.usual_rows * (1 + 3 * sqrt(2 / e.p))
    return e.squared_skew > max(by_chance, HARMLESS_SKEW)


def few_observations(fires: Callable[[Evidence], bool], note: str = "") -> Rule:
    cause = (
        "{e.n} observations are too few for {e.p} series, {e.nlags} lags and "
        "{e.n_coefs} coefficients"
    )
    return Rule(fires, cause + note)


def many_regressors(inflating: Callable[[Evidence], float]) -> Rule:
    """Return the rule for an autocorrelation test that many regressors distort.

    Regressors bias the correlations, and d of them inflate each squared correlation by up to
    n / (n - d). `inflating` returns the number d that the test does not correct for.
    """

    def fires(e: Evidence) -> bool:
        correlations = e.p**2 * max(e.nlags, 1)
        inflation = correlations * inflating(e) / max(e.n - e.coefs_per_equation - 1, 1)
        bias = SHIFT_WEIGHT * e.p * e.regressor_shift + inflation
        return bias > TOLERATED_BIAS * sqrt(2 * correlations)

    return Rule(fires, "{e.n} observations are too few for a fit with {e.n_coefs} coefficients")


def heavy_tails(fires: Callable[[Evidence], bool]) -> Rule:
    return Rule(fires, "the tails are heavy (excess kurtosis {e.kurtosis:.1f})")


CLUSTERING = Rule(_clustered, "the variance {e.changes} over time (conditional heteroskedasticity)")
EXTREME_TAILS = heavy_tails(lambda e: e.kurtosis > EXTREME_KURTOSIS)
FEW_LAGS = Rule(
    lambda e: e.df_beyond_lags > TOLERATED_BIAS * portmanteau_sd(e),
    "{e.nlags} lags are too few for a model of order {e.order}",
    USE_AUTO + ", or more lags",
)
MANY_REGRESSORS = many_regressors(lambda e: e.n_exog)
UNCOUNTED = Rule(
    lambda e: e.model_df > 0,
    "the test ignores the model's {e.model_df} estimated coefficients" + CONSERVATIVE,
)
LEVERAGE = few_observations(lambda e: e.p * e.coefs_per_equation > LEVERAGE_LIMIT * e.n**1.5)
NOISY_VOLATILITY = heavy_tails(lambda e: e.normal_volatility_fit and e.kurtosis > 1)
FAR_TAIL = heavy_tails(lambda e: e.p > 1 and e.kurtosis > 1)
PILED_UP = Rule(
    lambda e: e.balance < LEAST_BALANCE, "most values of a series lie at one end of its range"
)
SKEWED = Rule(_skewed, "the series are skewed")

CONSERVATIVE_MULTIPLIERS = LowPower(
    lambda e: e.model_df > 0 or e.p**2 * e.nlags > e.n,
    "the multiplier bootstrap is conservative for residuals and for many series",
)
ESTIMATED_VOLATILITY = LowPower(
    lambda e: e.record.model.has_variance and e.record.model.fitted,
    "it ignores that the volatility model was estimated",
)

ERRORS = (CLUSTERING, EXTREME_TAILS)

NO_REFIT = Rule(
    lambda e: not e.refitted and e.model_df > IGNORABLE_SHARE * e.p * e.n,
    "the bootstrap ignores {e.model_df} estimated coefficients, in only {e.n} observations",
    "Fit fewer coefficients, or pass the fitted model instead of its residuals",
    resampled=True,
)
_PERMUTED_CLUSTERING = Rule(
    lambda e: e.calibration == "permutation" and e.clustering > 2,
    CLUSTERING.cause + ", which a permutation does not preserve",
    resampled=True,
)
POOR_VOLATILITY_FIT = Rule(
    lambda e: e.normal_volatility_fit and e.kurtosis > POOR_FIT_KURTOSIS,
    "the normal likelihood fits poorly at an excess kurtosis of {e.kurtosis:.1f}, so tests "
    "reject too often",
    'Refit with heavy-tailed errors (dist="t", "skewt" or "ged")',
    resampled=True,
)
DESTROYED = (
    _PERMUTED_CLUSTERING,
    _PERMUTED_CLUSTERING._replace(
        fires=lambda e: _PERMUTED_CLUSTERING.fires(e) and not e.balance,
        remedy="No bootstrap suits such rare events, so sum the data over longer periods",
    ),
)
UNFLIPPABLE = Rule(
    lambda e: e.calibration == "wild" and PILED_UP.fires(e),
    PILED_UP.cause + ", which the wild bootstrap does not reproduce",
    'Use calibration="permutation"',
    resampled=True,
)
TOO_LARGE = Rule(
    lambda e: e.coefs_per_equation * e.p * sqrt(e.nlags) > BOOTSTRAP_LIMIT * e.n**2,
    "{e.n} observations are too few to bootstrap a fit of {e.p} series with "
    "{e.coefs_per_equation:.0f} coefficients each",
    "Fit fewer series, or test fewer lags",
    resampled=True,
)
SELF_NORMALIZED = (UNFLIPPABLE, TOO_LARGE)
