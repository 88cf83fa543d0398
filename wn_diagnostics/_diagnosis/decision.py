"""Decides whether the model is misspecified, by dividing one significance level among all tests."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .signals import Signal

# The shares of the significance level for serial correlation, for the other sections together, and
# for Fisher's combination of all sections. They sum to a little more than one, because the tests
# are dependent and Bonferroni's bound is conservative. benchmarks/planted_faults.py measures the
# overall size.
SERIAL_SHARE = 0.4
OTHERS_SHARE = 0.5
COMBINED_SHARE = 0.2
# A section's registered tests divide its whole level, so that a bootstrap needs few replications.
# Its asymptotic checks are conservative and overlap with them, and divide a further 1 /
# BESIDE_PLANNED of the level.
BESIDE_PLANNED = 3
# Each key is strongly dependent on the section that it maps to, so Fisher's method counts the two
# as one.
OVERLAPS = {"seasonal": "serial", "heteroskedasticity": "arch", "normality": "distribution"}


class Decision(NamedTuple):
    alarms: list[Signal]
    """The tests that reject the model, the most significant first. It is empty if none does."""
    combined_pvalue: float | None = None
    """The p-value of Fisher's method, if the tests reject only jointly."""


def sharing(signals: Sequence[Signal], section: str) -> list[Signal]:
    """Return the tests that divide a section's significance level among them."""
    return [each for each in signals if each.section == section and each.own_share is None]


def multiplier(signal: Signal, signals: Sequence[Signal]) -> int:
    """Return the Bonferroni factor that adjusts a p-value for the other tests of its section."""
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
    """Return the tests that fail their sections and can lead to advice, most significant first."""
    usual = [each for each in signals if each.own_share != 0 and each.caution == 1]
    return sorted((x for x in usual if fails(x, signals, signif)), key=lambda x: -x.strength)


def _combined(pvalues: Mapping[str, float]) -> float:
    """Combine the sections' p-values by Fisher's method, over nearly independent groups."""
    groups: dict[str, list[float]] = {}
    for section, pvalue in pvalues.items():
        groups.setdefault(OVERLAPS.get(section, section), []).append(pvalue)
    each = [min(len(group) * min(group), 1.0) for group in groups.values()]
    return float(special.chdtrc(2 * len(each), -2 * np.log(each).sum()))


def decide(signals: Sequence[Signal], signif: float) -> Decision:
    """Return the tests that reject at their share of the level, or else those that do jointly."""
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
