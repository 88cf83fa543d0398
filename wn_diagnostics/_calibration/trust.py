"""When a calibration cannot be trusted. The rules come from benchmarks/size.py and papers.py.

Where it is known, a rule estimates the statistic's bias in standard deviations, so that it
carries over to sizes outside the study. A bias of 0.3 turns a 5% test into a 9% one.
"""

from collections.abc import Callable
from math import log, sqrt
from typing import NamedTuple

from .evidence import Evidence

ESTIMATION_IGNORED = "Estimation was ignored in the draws, because this model cannot be refitted."
UNRELIABLE = "This p-value is unreliable:"
RESAMPLE = 'Use calibration="resample"'
CONSERVATIVE = " (the test is conservative)"


class Rule(NamedTuple):
    fires: Callable[[Evidence], bool]
    cause: str
    """Completed with the fields of the evidence, as e."""
    remedy: str = ""


def _spread(e: Evidence) -> float:
    """The standard deviation of a portmanteau's chi-square."""
    return sqrt(2 * max(e.p**2 * e.nlags - e.model_df, 1))


def _clustered(e: Evidence) -> bool:
    # A long sample detects clustering that is too weak to matter, so it needs a higher score.
    threshold = min(max(1.2, 0.04 * sqrt(e.n)), 3)
    # A moving variance also raises the kurtosis, which may settle a close case but no other.
    tails = min(e.kurtosis / sqrt(24 / (e.n * e.p)), 2)
    return e.garch + tails / 2 > threshold or max(e.common, e.own) > threshold + 1.3


def _size(fires: Callable[[Evidence], bool], note: str = "") -> Rule:
    cause = "{e.n} rows are few for {e.p} series, {e.nlags} lags and {e.model_df} coefficients"
    return Rule(fires, cause + note)


def _tails(fires: Callable[[Evidence], bool]) -> Rule:
    return Rule(fires, "the tails are heavy (excess kurtosis {e.kurtosis:.1f})")


CLUSTERING = Rule(_clustered, "the variance changes over time (conditional heteroskedasticity)")
EXTREME_TAILS = _tails(lambda e: e.kurtosis > 25)
UNIT_ROOT = Rule(
    lambda e: e.p > 1 and e.root > max(1 - 14 / e.n, 0.8),
    "the model is at or near a unit root (largest root {e.root:.2f})",
    ', method="lm", or a VECM',
)
FEW_LAGS = Rule(
    lambda e: e.leak > 0.3 * _spread(e),
    "{e.nlags} lags reach too little beyond the model's order of {e.order}",
    ", or more lags",
)
UNCOUNTED = Rule(
    lambda e: e.model_df > 0,
    "it ignores the model's {e.model_df} coefficients" + CONSERVATIVE,
)
# Regressors of high leverage shrink runs of residuals, which then look like clusters.
LEVERAGE = _size(lambda e: e.p * e.spent > 0.15 * e.n**1.5)
NOISY_VOLATILITY = _tails(lambda e: e.quasi_likelihood and e.kurtosis > 1)
FAR_TAIL = _tails(lambda e: e.p > 1 and e.kurtosis > 1)
PILED_UP = Rule(lambda e: e.balance < 0.2, "a series is piled up at one end of its range")

ERRORS = (CLUSTERING, EXTREME_TAILS)
ROOTS = (UNIT_ROOT, FEW_LAGS)
PORTMANTEAU = (
    _size(lambda e: (e.model_df**2 / e.p + e.p**2 * e.nlags) / e.n > 0.3 * _spread(e)),
    _size(lambda e: 4 * e.p > e.n),
    *ROOTS,
    *ERRORS,
)
BLOCK_MATRICES = (_size(lambda e: e.p > 1 and e.p**2 * e.nlags**1.5 > 2 * e.n), *ROOTS, *ERRORS)

RULES: dict[str, tuple[Rule, ...]] = {
    "hosking": PORTMANTEAU,
    "li_mcleod": PORTMANTEAU,
    "box_pierce": (
        _size(lambda e: (e.p * (e.nlags + 0.5)) ** 2 / (2 * e.n) > 0.6 * _spread(e)),
        *PORTMANTEAU,
    ),
    "ljung_box": (_size(lambda e: e.nlags * log(e.p) ** 2 > 0.4 * e.n), UNIT_ROOT, *ERRORS),
    "mahdi_mcleod": BLOCK_MATRICES,
    "subspace_cca": BLOCK_MATRICES,
    "subspace_beta": (
        _size(lambda e: e.p > 1 and e.p**2 * e.nlags**1.5 > 0.9 * e.n),
        *ROOTS,
        *ERRORS,
    ),
    "lm": (_size(lambda e: e.p * sqrt(e.nlags / 2) * e.spent > 0.4 * e.n), *ERRORS),
    "lm_f": (_size(lambda e: e.p > 3 and e.p * e.nlags + e.spent > 0.5 * e.n), *ERRORS),
    "lm_hc": (_size(lambda e: 4 * e.p**2 * e.nlags > e.n, CONSERVATIVE), EXTREME_TAILS),
    "tiao_box": (UNCOUNTED, *ERRORS),
    "frobenius": (UNCOUNTED, *ERRORS),
    "rank_max": (CLUSTERING._replace(fires=lambda e: e.p >= 10 and e.common > 3),),
    "max_correlation_studentized": (
        _size(lambda e: log(e.p**2 * e.nlags) ** 2 > e.n),
        EXTREME_TAILS,
        PILED_UP,
    ),
    "max_correlation_tspca": (
        Rule(
            lambda e: e.p >= 6,
            "the components are chosen for their lagged correlation in these data",
        ),
    ),
    "norm": (LEVERAGE, _tails(lambda e: e.p > 1 and NOISY_VOLATILITY.fires(e))),
    "norm_rank": (LEVERAGE, NOISY_VOLATILITY),
    "ling_li": (LEVERAGE,),
    "ling_li_rank": (LEVERAGE, NOISY_VOLATILITY),
    "mcleod_li": (_size(lambda e: e.p * sqrt(e.nlags) > 0.3 * e.n), FAR_TAIL),
    "arch_lm": (FAR_TAIL,),
    "arch_lm_series": (_size(lambda e: e.nlags * log(e.p) ** 2 > e.n), FAR_TAIL),
    "li_mak": (FAR_TAIL,),
    "li_mak_rank": (_tails(lambda e: e.quasi_likelihood and e.kurtosis > 2),),
    "sign_bias": (_tails(lambda e: e.p > 3 and e.kurtosis > 1),),
    "sign_bias_rank": (
        LEVERAGE,
        _tails(lambda e: (e.spent > 0 or e.quasi_likelihood) and e.kurtosis > 1),
    ),
}


def published(key: str, evidence: Evidence) -> str | None:
    """The warning for a published calibration, if any rule fires."""
    fired = [rule for rule in RULES.get(key, ()) if rule.fires(evidence)]
    if not fired:
        return None
    causes = "; ".join(dict.fromkeys(rule.cause.format(e=evidence) for rule in fired))
    remedy = next((rule.remedy for rule in fired if rule.remedy), "")
    return f"{UNRELIABLE} {causes}. {RESAMPLE}{remedy}."


def resampled(
    calibration: str, of_correlation: bool, refitted: bool, self_normalized: bool, e: Evidence
) -> str | None:
    """The warning for a resampled p-value, if it needs one."""
    if not refitted and e.model_df > 0.05 * e.p * e.n:
        return (
            f"{UNRELIABLE} the draws ignore {e.model_df} estimated coefficients, which is many "
            f"for {e.n} rows. Pass a fitted model that can be refitted, such as a VAR."
        )
    if of_correlation and e.quasi_likelihood and e.kurtosis > 4:
        return (
            f"{UNRELIABLE} the normal likelihood estimates a volatility model poorly at an excess "
            f'kurtosis of {e.kurtosis:.1f}, which raises the level. Fit it with dist="t".'
        )
    if calibration == "permutation" and of_correlation and max(e.common, e.own) > 2:
        remedy = RESAMPLE if e.balance else "Signs do not suit rare events; add up adjacent rows"
        return f"{UNRELIABLE} {CLUSTERING.cause}, which permutation destroys. {remedy}."
    if self_normalized and calibration == "wild" and PILED_UP.fires(e):
        return (
            f"{UNRELIABLE} {PILED_UP.cause}, which sign flips do not reproduce. "
            'Use calibration="permutation".'
        )
    if self_normalized and e.spent * e.p * sqrt(e.nlags) > 0.15 * e.n**2:
        return (
            f"{UNRELIABLE} {e.n} rows are too few for the draws to imitate a fit of {e.p} series "
            f"with {e.spent:.0f} coefficients each. Fit fewer series, or test fewer lags."
        )
    return None
