"""Whether anything is wrong. Only calibrated tests decide that, and they share one level."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .signals import Signal

# The shares of the level that go to serial correlation, to the other sections together, and to
# the evidence of all sections combined. They add up to a little more than one because the tests
# overlap, so that Bonferroni's bound is not reached. The study of false alarms checks the total.
SERIAL_SHARE = 0.4
OTHERS_SHARE = 0.5
COMBINED_SHARE = 0.2
# A section's planned tests share its whole level, so that few draws suffice. Its quick scores,
# which are conservative and overlap with them, get this many times less on top.
BESIDE_PLANNED = 3
# Sections that react to the same chance event, and so count as one piece of evidence.
OVERLAPS = {"seasonal": "serial", "heteroskedasticity": "arch", "normality": "distribution"}


class Decision(NamedTuple):
    alarms: list[Signal]
    """The tests that show a fault, the strongest first. None does if the model passes."""
    combined_pvalue: float | None = None
    """Where no test would do so alone."""


def sharing(signals: Sequence[Signal], section: str) -> list[Signal]:
    """The tests that share a section's level."""
    return [each for each in signals if each.section == section and each.own_share is None]


def multiplier(signal: Signal, signals: Sequence[Signal]) -> int:
    """The factor on a test's p-value that allows for the other tests of its section."""
    if signal.own_share is not None:
        return 1
    shared = sharing(signals, signal.section)
    planned = sum(each.planned is not None for each in shared)
    if signal.planned is not None:
        return planned
    return (len(shared) - planned) * (BESIDE_PLANNED if planned else 1)


def adjusted_pvalue(signal: Signal, signals: Sequence[Signal]) -> float:
    return min(signal.pvalue * multiplier(signal, signals), 1.0)


def fails(signal: Signal, signals: Sequence[Signal], signif: float) -> bool:
    """Whether the test makes its section fail."""
    return adjusted_pvalue(signal, signals) <= signif * (signal.own_share or 1)


def failing_tests(signals: Sequence[Signal], signif: float) -> list[Signal]:
    """Return the tests of a fault that make their sections fail, the strongest first."""
    usual = [each for each in signals if each.own_share != 0 and each.caution == 1]
    return sorted((x for x in usual if fails(x, signals, signif)), key=lambda x: -x.strength)


def _combined(pvalues: Mapping[str, float]) -> float:
    """Fisher's rule, over groups of sections that are nearly independent."""
    groups: dict[str, list[float]] = {}
    for section, pvalue in pvalues.items():
        groups.setdefault(OVERLAPS.get(section, section), []).append(pvalue)
    each = [min(len(group) * min(group), 1.0) for group in groups.values()]
    return float(special.chdtrc(2 * len(each), -2 * np.log(each).sum()))


def decide(signals: Sequence[Signal], signif: float) -> Decision:
    pvalues: dict[str, float] = {}
    for each in signals:
        if each.own_share is None:
            pvalues[each.section] = min(
                adjusted_pvalue(each, signals), pvalues.get(each.section, 1)
            )

    def is_alarm(signal: Signal) -> bool:
        share = signal.own_share
        if share is None:
            others = OTHERS_SHARE / max(len(pvalues) - 1, 1)
            share = SERIAL_SHARE if signal.section == "serial" else others
        is_small = share > 0 and adjusted_pvalue(signal, signals) <= signif * share / signal.caution
        return signal.is_unmatched or is_small

    ordered = sorted(signals, key=lambda each: -each.strength)
    if alarms := list(filter(is_alarm, ordered)):
        return Decision(alarms)
    doubts = failing_tests(signals, signif)
    combined = _combined(pvalues)
    if (
        len({OVERLAPS.get(x.section, x.section) for x in doubts}) > 1
        and combined <= signif * COMBINED_SHARE
    ):
        return Decision(doubts, combined)
    return Decision([])
