"""Collects the changes that the faults propose."""

from collections.abc import Iterable, Sequence

from ..fault import Fault
from ..view import View
from .evaluated import EvaluatedCandidate


def own_test_rejects(fault: Fault, view: View) -> bool:
    """Whether a test of this fault rejects, with no adjustment for the number of tests."""
    return view.context.has_rejection(fault.kind)


def may_propose(fault: Fault, view: View) -> bool:
    """Whether the fault may propose changes for this series.

    The sample must be long enough, and if the fault sets `needs_own_test`, one of its own tests
    must have rejected. The reason is that the estimated increases in the log likelihood assume
    normal errors, whereas the tests do not. With heavy tails or skewness, a nonlinear term or a
    changing variance often has a large increase by chance. With t(3) or skewed errors, this
    requirement raises the share of samples in which an omitted lag is correctly diagnosed by about
    ten percentage points.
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
