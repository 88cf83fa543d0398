"""Says which lags a result of the default test covered, and what its statistic is."""

from ..._engine.plan import Null
from ..._engine.result import TestResult
from ..._utility.checks import lag_text
from .multistep import MOST_PAIRED

STATISTIC = (
    "It combines the p-values of several component tests: the statistic is minus the log of their "
    "weighted harmonic mean, so large values reject H0."
)


def hypothesis_and_remarks(result: TestResult) -> tuple[str, tuple[str, ...]]:
    """Return the null hypothesis with its exact lags, and the sentences that describe the test."""
    details = result.details
    lags = result.by_lag.index.tolist()
    n_series = len(result.names)
    has_cross = n_series > 1 and ("horizon" not in details or n_series <= MOST_PAIRED)
    what = "autocorrelations and cross-correlations" if has_cross else "autocorrelations"
    covered = f"The test covers the {what} at {lag_text(lags)}"
    far = sorted(set(range(1, details.get("last_far_lag", 0) + 1)) - set(lags))
    if far and n_series > 1:
        covered += f" and, with less weight, each series' own autocorrelations at {lag_text(far)}"
    elif far:
        covered += f" and, with less weight, those at {lag_text(far)}"
    if far:
        covered += " and the highest peak of the periodogram"
    hypothesis = f"{Null.NO_CORRELATION.value} at {lag_text(sorted(lags + far))}"
    # A stored result that has no version may come from a release that used a different statistic,
    # so the description of the statistic is left out for it.
    return hypothesis, (f"{covered}. {STATISTIC}" if result._version else f"{covered}.",)
