"""Collects the changes that the faults propose."""

from collections.abc import Iterable, Sequence

from ..fault import Fault
from ..view import View
from .evaluated import EvaluatedCandidate


def own_test_rejects(fault: Fault, view: View) -> bool:
    """Whether a test of this fault rejects, with no adjustment for the number of tests."""
    context = view.context
    return any(x.kind == fault.kind and x.pvalue <= context.signif for x in context.outcomes)


def may_propose(fault: Fault, view: View) -> bool:
    """Whether the sample is long enough for the fault, and a test that it needs has rejected.

    The estimated increases assume normal errors. With heavy tails or skewness, a curve or a
    changing variance would have a large one by chance, and the tests allow for that. With
    t(3) or skewed errors, the rule names a missing lag first in about ten more samples of 100.
    """
    if fault.min_df_resid and view.df_resid < fault.min_df_resid:
        return False
    return not fault.needs_own_test or own_test_rejects(fault, view)


def propose(faults: Iterable[Fault], views: Sequence[View]) -> list[EvaluatedCandidate]:
    """Return each fault's candidate changes for each series, none of them fitted yet."""
    return [
        EvaluatedCandidate(candidate, view, fault)
        for fault in faults
        for view in views
        if may_propose(fault, view)
        for candidate in fault.candidates(view)
    ]
