"""When a calibration cannot be trusted: the rules that several families of tests share.

The thresholds come from benchmarks/levels_grid.py and papers.py. Where it is known, a rule
estimates the statistic's bias in standard deviations, so that it carries over to sample sizes
outside the study. A bias of 0.3 turns a 5% test into a 9% one.
"""

from collections.abc import Callable, Iterable
from math import sqrt
from typing import NamedTuple

from .evidence import Evidence

USE_AUTO = 'Use calibration="auto"'
CONSERVATIVE = " (the test is conservative)"
# In standard deviations of the statistic.
TOLERATED_BIAS = 0.3
# Shifted correlations widen the statistic's distribution as well as moving it, and tests that
# partial out the other lags add to the shift. levels_regressions.py checks this factor.
SHIFT_WEIGHT = 1.5
# The score for a moving variance that raises a warning. A long sample detects clustering that is
# too weak to matter, so the score that it needs grows with the square root of the rows.
LEAST_GARCH_SCORE = 1.2
MOST_GARCH_SCORE = 3
GARCH_SCORE_GROWTH = 0.04
# The general score for clustering is not aimed at a GARCH, so it must be higher by this much.
CLUSTERING_MARGIN = 1.3
# The excess kurtosis from which a few rows decide the correlations.
EXTREME_KURTOSIS = 25
# The excess kurtosis from which a normal likelihood's estimates spoil even the draws.
POOR_FIT_KURTOSIS = 4
# Regressors of high leverage shrink runs of residuals, which then look like clusters. They do
# once the coefficients exceed this share of n^1.5.
LEVERAGE_REACH = 0.15
# A series is piled up if it reaches this much less far on one side of its median than on the other.
LEAST_BALANCE = 0.2
# Symmetric noise gives each series a squared skew of about this, over n, times a chi-square.
NOISE_SKEW = 0.57
HARMLESS_SKEW = 0.01
# Draws without a refit may ignore this many coefficients for each residual.
IGNORABLE_SHARE = 0.05
# The draws imitate a fit while its coefficients times sqrt(lags) are below this share of n^2.
REFIT_REACH = 0.15


class Rule(NamedTuple):
    """A condition under which a p-value raises a `CalibrationWarning`.

    `fires` takes the `Evidence`, which `cause` may quote as ``{e.n}``. A rule is for the
    published calibration, or with `resampled` for the resampled ones.

    Examples
    --------
    >>> wn.extend.Rule(lambda e: e.n < 30, "{e.n} rows are few").remedy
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


def objection(rules: Iterable[Rule], evidence: Evidence, resampled: bool) -> str | None:
    """The causes and the remedy, if any rule fires."""
    rules = warning_rules(rules)
    fired = [rule for rule in rules if rule.resampled == resampled and rule.fires(evidence)]
    causes = "; ".join(dict.fromkeys(rule.cause.format(e=evidence) for rule in fired))
    remedy = next((rule.remedy for rule in fired if rule.remedy != USE_AUTO), USE_AUTO)
    return f"{causes}. {remedy}." if fired else None


def portmanteau_sd(e: Evidence) -> float:
    return sqrt(2 * max(e.p**2 * e.nlags - e.model_df, 1))


def _clustered(e: Evidence) -> bool:
    threshold = min(max(LEAST_GARCH_SCORE, GARCH_SCORE_GROWTH * sqrt(e.n)), MOST_GARCH_SCORE)
    # A moving variance also raises the kurtosis, which may settle a close case but no other.
    tails = min(e.kurtosis / sqrt(24 / (e.n * e.p)), 2)
    return e.garch + tails / 2 > threshold or e.clustering > threshold + CLUSTERING_MARGIN


def _skewed(e: Evidence) -> bool:
    by_chance = NOISE_SKEW / e.usual_rows * (1 + 3 * sqrt(2 / e.p))
    return e.squared_skew > max(by_chance, HARMLESS_SKEW)


def few_rows(fires: Callable[[Evidence], bool], note: str = "") -> Rule:
    cause = "{e.n} rows are few for {e.p} series, {e.nlags} lags and {e.n_coefs} coefficients"
    return Rule(fires, cause + note)


def many_regressors(inflating: Callable[[Evidence], float]) -> Rule:
    """The rule for a test of correlation that its regressors bias.

    They shift the correlations, and d of them inflate each squared correlation by up to
    n / (n - d). `inflating` gives the d for which the test does not correct.
    """

    def fires(e: Evidence) -> bool:
        correlations = e.p**2 * max(e.nlags, 1)
        inflation = correlations * inflating(e) / max(e.n - e.coefs_per_equation - 1, 1)
        bias = SHIFT_WEIGHT * e.p * e.regressor_shift + inflation
        return bias > TOLERATED_BIAS * sqrt(2 * correlations)

    return Rule(fires, "{e.n} rows are few for a fit with {e.n_coefs} coefficients")


def heavy_tails(fires: Callable[[Evidence], bool]) -> Rule:
    return Rule(fires, "the tails are heavy (excess kurtosis {e.kurtosis:.1f})")


CLUSTERING = Rule(_clustered, "the variance {e.changes} over time (conditional heteroskedasticity)")
EXTREME_TAILS = heavy_tails(lambda e: e.kurtosis > EXTREME_KURTOSIS)
FEW_LAGS = Rule(
    lambda e: e.df_beyond_lags > TOLERATED_BIAS * portmanteau_sd(e),
    "{e.nlags} lags reach too little beyond the model's order of {e.order}",
    USE_AUTO + ", or more lags",
)
MANY_REGRESSORS = many_regressors(lambda e: e.n_exog)
UNCOUNTED = Rule(
    lambda e: e.model_df > 0, "it ignores the model's {e.model_df} coefficients" + CONSERVATIVE
)
LEVERAGE = few_rows(lambda e: e.p * e.coefs_per_equation > LEVERAGE_REACH * e.n**1.5)
NOISY_VOLATILITY = heavy_tails(lambda e: e.normal_volatility_fit and e.kurtosis > 1)
FAR_TAIL = heavy_tails(lambda e: e.p > 1 and e.kurtosis > 1)
PILED_UP = Rule(lambda e: e.balance < LEAST_BALANCE, "a series is piled up at one end of its range")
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
    "the draws ignore {e.model_df} estimated coefficients, which is many for {e.n} rows",
    "Fit fewer coefficients, or if these are bare residuals, pass the fit itself",
    resampled=True,
)
_DESTROYED = Rule(
    lambda e: e.calibration == "permutation" and e.clustering > 2,
    CLUSTERING.cause + ", which permutation destroys",
    resampled=True,
)
POOR_VOLATILITY_FIT = Rule(
    lambda e: e.normal_volatility_fit and e.kurtosis > POOR_FIT_KURTOSIS,
    "the normal likelihood estimates a volatility model poorly at an excess kurtosis of "
    "{e.kurtosis:.1f}, which raises the level",
    'Fit it with dist="t"',
    resampled=True,
)
DESTROYED = (
    _DESTROYED,
    _DESTROYED._replace(
        fires=lambda e: _DESTROYED.fires(e) and not e.balance,
        remedy="Signs do not suit rare events; add up adjacent rows",
    ),
)
UNFLIPPABLE = Rule(
    lambda e: e.calibration == "wild" and PILED_UP.fires(e),
    PILED_UP.cause + ", which sign flips do not reproduce",
    'Use calibration="permutation"',
    resampled=True,
)
TOO_LARGE = Rule(
    lambda e: e.coefs_per_equation * e.p * sqrt(e.nlags) > REFIT_REACH * e.n**2,
    "{e.n} rows are too few for the draws to imitate a fit of {e.p} series with "
    "{e.coefs_per_equation:.0f} coefficients each",
    "Fit fewer series, or test fewer lags",
    resampled=True,
)
SELF_NORMALIZED = (UNFLIPPABLE, TOO_LARGE)
