"""The registered tests, which the engine asks instead of knowing any of them."""

from typing import Any

from ..._utility.citations import CITATIONS, Citation
from .plan import Needs, Trait

METHODS: dict[str, Any] = {}
"""The subclasses of `WhitenessTest`, by their method names."""
# The multiplier bootstrap comes from the test's own paper, and its bandwidth from Andrews.
CALIBRATION_SOURCES = {
    "wild": ("Liu (1988)", "Gonçalves and Kilian (2004)"),
    "permutation": ("Dufour (2006)",),
    "parametric": ("Dufour (2006)",),
    "multiplier": ("Andrews (1991)",),
    "importance": ("Andrews (1991)", "Owen, Maximov and Chertkov (2019)"),
}


def methods_with(trait: Trait | str, conjunction: str = "and") -> str:
    """Their quoted names, for a message."""
    trait = Trait(trait)
    *others, last = sorted(repr(name) for name, test in METHODS.items() if trait in test._traits)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def way_out(needs: Needs) -> str:
    """What to do when rows or memory are short."""
    is_general = needs.otherwise == Needs().otherwise
    return needs.otherwise + (f": {methods_with(Trait.ANY_SHAPE)}" if is_general else "")


def part_label(method: str, part: str, n_series: int) -> str | None:
    """What a summary calls one part of a test; None to leave it out."""
    return METHODS[method]._part_label(part, n_series) if method in METHODS else part


def citations_of(method: str, title: str = "") -> tuple[Citation, ...]:
    """The sources of a test, the main one first; empty for a test from outside the package.

    The result's `title` selects the sources of the variant that was run.
    """
    # A user's subclass may compute something else, so it does not inherit its parent's sources.
    sources = vars(METHODS[method]).get("_sources") if method in METHODS else None
    return () if sources is None else sources.for_title(title)


def calibration_citations(calibration: str) -> tuple[Citation, ...]:
    """The sources of a bootstrap scheme; empty for an asymptotic p-value."""
    return tuple(CITATIONS[short] for short in CALIBRATION_SOURCES.get(calibration, ()))
