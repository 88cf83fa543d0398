"""What the tests of a diagnosis find."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._engine.result import TestResult
from .._numerics.linalg import Array

Tail = Callable[[float], float]

# The share of the significance level for a test that alone sees its fault. See `Score.own_share`.
OWN_SHARE = 0.2


@dataclass(frozen=True)
class Score:
    """A check that is computed at once, and compared with its limiting distribution."""

    method: str
    null: str
    series: str
    pvalue: float
    statistic: float | None = None
    tail: Tail | None = None
    distribution: str = ""
    own_share: float | None = None
    """The share of the level at which it alone raises an alarm, in place of its section's.

    Such a test is far below its level for the usual correct model. With 0 it never does.
    """
    section: str | None = None

    @classmethod
    def largest(
        cls,
        method: str,
        null: str,
        statistics: Array,
        names: Sequence[str],
        tail: Tail,
        distribution: str,
    ) -> "Score":
        """The largest statistic, with Bonferroni's bound. The last axis is the series."""
        statistics = np.nan_to_num(np.reshape(statistics, (-1, len(names))))
        statistic = float(statistics.max())
        series = names[int(statistics.max(0).argmax())]
        score = cls(method, null, series, float(tail(statistic)), statistic, tail, distribution)
        return score.among(statistics.size)

    def among(self, count: int) -> "Score":
        """The score as the best of so many."""
        tail = self.tail
        wider = None if tail is None else lambda x: min(count * tail(x), 1.0)
        return replace(self, pvalue=min(count * self.pvalue, 1.0), tail=wider)


def best_of(scores: Iterable[Score | None]) -> list[Score]:
    """The strongest of the scores that exist, with Bonferroni's bound; none if none does."""
    found = [score for score in scores if score is not None]
    if not found:
        return []
    return [min(found, key=lambda score: score.pvalue).among(len(found))]


@dataclass(frozen=True, eq=False)
class Signal:
    """The outcome of one test."""

    kind: str
    section: str
    pvalue: float
    series: str
    """Where it shows most."""
    planned: TestResult | None = None
    score: Score | None = None
    is_unmatched: bool = False
    """Whether no draw reached the statistic, so that the p-value is only a bound."""
    shows_wrong_mean: bool = False
    """Whether it is a test of the mean that holds whatever the variance does."""
    caution: float = 1.0
    strength: float = 0.0
    """Minus the log of the p-value, carried beyond that bound where the test has a limit."""
    tests_for: str = ""
    """For a planned test, the kind of fault that it looks for.

    This differs from `kind`, the fault that it points to, if it rejects only with the outliers.
    """

    @property
    def own_share(self) -> float | None:
        return None if self.score is None else self.score.own_share

    @property
    def method(self) -> str:
        test = self.planned or self.score
        assert test is not None
        return test.method
