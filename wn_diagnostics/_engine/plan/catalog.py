"""Holds the registered tests, so that the engine can look them up without importing them."""

from typing import Any, NamedTuple

from ..._utility.citations import CITATIONS, Citation
from .plan import Needs, Trait


class AuxiliaryTest(NamedTuple):
    """The name and sources of a test that has no class, because only `diagnose` runs it."""

    title: str
    sources: tuple[str, ...] = ()
    """The short forms of its citations."""
    description: str = ""
    """The sentences that say how the statistic and its p-value are computed."""
    is_own: bool = False
    """Whether the test is this package's own, so that `sources` are only its antecedents."""


AUXILIARY_TESTS: dict[str, AuxiliaryTest] = {}
"""The tests that only `diagnose` runs, by method name. `_diagnosis.named_tests` adds them."""
METHODS: dict[str, Any] = {}
"""The subclasses of `WhitenessTest`, by their method names."""
# The papers to cite for each bootstrap scheme. The multiplier bootstrap is described in the paper
# of the test that uses it, so only the source of its bandwidth, Andrews (1991), is added.
CALIBRATION_SOURCES = {
    "wild": ("Liu (1988)", "Gonçalves and Kilian (2004)"),
    "permutation": ("Dufour (2006)",),
    "parametric": ("Dufour (2006)",),
    "multiplier": ("Andrews (1991)",),
    "importance": ("Andrews (1991)", "Owen, Maximov and Chertkov (2019)"),
}


def methods_with(trait: Trait | str, conjunction: str = "and") -> str:
    """Return the quoted names of the methods with this trait, for a message."""
    trait = Trait(trait)
    *others, last = sorted(repr(name) for name, test in METHODS.items() if trait in test._traits)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def way_out(needs: Needs) -> str:
    """Return the advice for an error about too few observations or too little memory."""
    is_general = needs.otherwise == Needs().otherwise
    return needs.otherwise + (f": {methods_with(Trait.ANY_SHAPE)}" if is_general else "")


def part_label(method: str, part: str, n_series: int) -> str | None:
    """Return the summary's label for one component of a test, or None to omit it."""
    return METHODS[method]._part_label(part, n_series) if method in METHODS else part


def hypothesis_and_remarks(result: Any) -> tuple[str, tuple[str, ...]]:
    """Return a result's null hypothesis as it is printed, and any sentences that its test adds."""
    if result.method not in METHODS:
        auxiliary = AUXILIARY_TESTS.get(result.method)
        return result.null_hypothesis, (
            auxiliary.description,
        ) if auxiliary and auxiliary.description else ()
    return METHODS[result.method]._hypothesis_and_remarks(result)


def is_own_test(method: str) -> bool:
    """Whether the test was designed for this package, and has no paper of its own."""
    if method in METHODS:
        return vars(METHODS[method]).get("_is_own", False)
    return method in AUXILIARY_TESTS and AUXILIARY_TESTS[method].is_own


def citations_of(method: str, title: str = "") -> tuple[Citation, ...]:
    """The sources of a test, the main one first; empty for a test from outside the package.

    The result's `title` selects the sources of the variant that was run.
    """
    if method in AUXILIARY_TESTS and method not in METHODS:
        return tuple(CITATIONS[short] for short in AUXILIARY_TESTS[method].sources)
    # A user's subclass may compute something else, so it does not inherit its parent's sources.
    sources = vars(METHODS[method]).get("_sources") if method in METHODS else None
    return () if sources is None else sources.for_title(title)


def calibration_citations(calibration: str) -> tuple[Citation, ...]:
    """The sources of a bootstrap scheme; empty for an asymptotic p-value."""
    return tuple(CITATIONS[short] for short in CALIBRATION_SOURCES.get(calibration, ()))
