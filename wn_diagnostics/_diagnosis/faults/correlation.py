"""The correlations of a multivariate GARCH move more than it allows."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from ..._methods.stability.correlation import EngleSheppardTest, lags_for_slow_moves
from ..._models.prepare import Checked
from ..._numerics.linalg import TINY, Array
from ..._record import remembered
from ..context import Context
from ..fault import Candidate, Fault, Part, Planned
from ..scores import normal_tail
from ..signals import Score
from ..view import View, whole_of

# The weight that a usual DCC gives its past.
MEMORY = 0.95
# The score test against such a DCC has far more power than twenty separate lags, and this share of
# the level to itself.
OWN_SHARE = 0.2
# Values beyond this size are cut back, so that one crash does not choose the pair.
LARGEST = 3.0


def _pair_ratios(x: Array, first: int) -> Array:
    """For each later series, the t-ratio of predicting its product with `first` by its past."""
    products = x[:, [first]] * x[:, first + 1 :]
    products = products - products.mean(0)
    past = signal.lfilter([0, 1], [1, -MEMORY], products, axis=0)
    scores = products * past
    # Two series that lie wholly beyond LARGEST, as after a failed fit, have a constant product.
    return scores.sum(0) / np.maximum(np.linalg.norm(scores, axis=0), TINY)


@remembered
def _moving_pair(context: Context) -> tuple[str, str, float, float]:
    """The pair whose correlation moves most, its t-ratio, and that of all pairs moving alike."""
    names = context.record.names
    x = np.clip(np.nan_to_num(context.record.values), -LARGEST, LARGEST)
    ratios = {
        (names[i], other): ratio
        for i in range(len(names) - 1)
        for other, ratio in zip(names[i + 1 :], _pair_ratios(x, i), strict=True)
    }
    first, second = max(ratios, key=ratios.__getitem__)
    pooled = sum(ratios.values()) / np.sqrt(len(ratios))
    return first, second, float(ratios[first, second]), float(pooled)


def checks(context: Context) -> Iterator[Planned | Score]:
    if len(context.record.names) > 1 and whole_of(context).specification.conditional_covariance:
        test = EngleSheppardTest(Checked(context.record), lags_for_slow_moves(context.record))
        yield Planned(test, suspect=lambda: _moving_pair(context)[0])
        first, _, _, pooled = _moving_pair(context)
        null = "The recent products of the residuals do not predict the next"
        pvalue = normal_tail(pooled)
        yield Score("DCC score", null, first, pvalue, pooled, normal_tail, "normal", OWN_SHARE)


def candidates(view: View) -> Iterator[Candidate]:
    first, second, ratio, pooled = _moving_pair(view.context)
    if view.name == first:
        yield Candidate(
            kind="correlation",
            series=first,
            evidence=f"That of {first} and {second} moves most",
            change=None,
            gain=max(ratio, pooled, 0) ** 2 / 2,
            otherwise="let the correlations move (a DCC), or if they do, try an asymmetric DCC",
        )


FAULT = Fault(
    "correlation",
    "stability",
    "The correlations move more than the model allows",
    "moving correlations",
    Part.VARIANCE,
    checks,
    candidates,
    needs_own_test=True,
)
