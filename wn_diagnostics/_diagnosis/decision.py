"""Decides whether the model is misspecified, by dividing one significance level among all tests."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .outcomes import CheckOutcome

# The shares of the significance level for serial correlation, for the other sections together, and
# for Fisher's combination of all sections. They sum to a little more than one, because the tests
# are dependent and Bonferroni's bound is conservative. benchmarks/planted_faults.py measures the
# overall size.
SERIAL_SHARE = 0.4
OTHERS_SHARE = 0.5
COMBINED_SHARE = 0.2
# A section has two kinds of test. Its registered tests, which can be bootstrapped, divide the
# section's whole significance level among them, because a smaller level would need more
# replications. Its asymptotic checks divide an additional 1 / ASYMPTOTIC_FACTOR of the level. The
# excess is tolerable because those checks are conservative and correlated with the registered
# tests.
ASYMPTOTIC_FACTOR = 3
# The p-value of each section named as a key is strongly dependent on that of the section named as
# its value. Fisher's method assumes independence, so each pair enters it as one group.
OVERLAPS = {"seasonal": "serial", "heteroskedasticity": "arch", "normality": "distribution"}


class Decision(NamedTuple):
    rejections: list[CheckOutcome]
    """The tests that reject the model, the most significant first. It is empty if none does."""
    combined_pvalue: float | None = None
    """The p-value of Fisher's method, if the tests reject only jointly."""


def sharing(outcomes: Sequence[CheckOutcome], section: str) -> list[CheckOutcome]:
    """Return the tests that divide a section's significance level among them."""
    return [each for each in outcomes if each.section == section and each.own_share is None]


def multiplier(outcome: CheckOutcome, outcomes: Sequence[CheckOutcome]) -> int:
    """Return the Bonferroni factor that adjusts a p-value for the other tests of its section."""
    if outcome.own_share is not None:
        return 1
    shared = sharing(outcomes, outcome.section)
    registered = sum(each.registered is not None for each in shared)
    if outcome.registered is not None:
        return registered
    return (len(shared) - registered) * (ASYMPTOTIC_FACTOR if registered else 1)


def adjusted_pvalue(outcome: CheckOutcome, outcomes: Sequence[CheckOutcome]) -> float:
    return min(outcome.pvalue * multiplier(outcome, outcomes), 1.0)


def fails(outcome: CheckOutcome, outcomes: Sequence[CheckOutcome], signif: float) -> bool:
    """Whether the test makes its section fail."""
    return adjusted_pvalue(outcome, outcomes) <= signif * (outcome.own_share or 1)


def failing_tests(outcomes: Sequence[CheckOutcome], signif: float) -> list[CheckOutcome]:
    """Return the tests that fail their sections and can lead to advice, most significant first."""
    usual = [each for each in outcomes if each.own_share != 0 and each.pvalue_factor == 1]
    return sorted((x for x in usual if fails(x, outcomes, signif)), key=lambda x: -x.strength)


def _combined(pvalues: Mapping[str, float]) -> float:
    """Combine the sections' p-values by Fisher's method, over nearly independent groups."""
    groups: dict[str, list[float]] = {}
    for section, pvalue in pvalues.items():
        groups.setdefault(OVERLAPS.get(section, section), []).append(pvalue)
    each = [min(len(group) * min(group), 1.0) for group in groups.values()]
    return float(special.chdtrc(2 * len(each), -2 * np.log(each).sum()))


def decide(outcomes: Sequence[CheckOutcome], signif: float) -> Decision:
    """Decide whether the model is rejected, and by which tests.

    A test rejects the model if its p-value is below its share of the significance level, or if no
    bootstrap replication reached its statistic. If no test does, tests in different sections can
    still reject the model jointly, by Fisher's method.
    """
    pvalues: dict[str, float] = {}
    for each in outcomes:
        if each.own_share is None:
            pvalues[each.section] = min(
                adjusted_pvalue(each, outcomes), pvalues.get(each.section, 1)
            )

    def rejects(outcome: CheckOutcome) -> bool:
        share = outcome.own_share
        if share is None:
            others = OTHERS_SHARE / max(len(pvalues) - 1, 1)
            share = SERIAL_SHARE if outcome.section == "serial" else others
        is_small = (
            share > 0
            and adjusted_pvalue(outcome, outcomes) <= signif * share / outcome.pvalue_factor
        )
        return outcome.exceeds_replications or is_small

    ordered = sorted(outcomes, key=lambda each: -each.strength)
    if rejections := list(filter(rejects, ordered)):
        return Decision(rejections)
    marginal = failing_tests(outcomes, signif)
    combined = _combined(pvalues)
    if (
        len({OVERLAPS.get(x.section, x.section) for x in marginal}) > 1
        and combined <= signif * COMBINED_SHARE
    ):
        return Decision(marginal, combined)
    return Decision([])
