"""Warns when a test of multi-step forecast errors does not allow for their overlap."""

from dataclasses import dataclass

from .catalog import methods_with
from .plan import Job, Trait


@dataclass(frozen=True)
class AllowsOverlap:
    """The base class of calibrations whose null allows autocorrelation below the forecast horizon.

    If a plan offers such a calibration, its other calibrations are taken to allow for the overlap
    of multi-step forecast errors too.
    """

    horizon: int


def ignored_overlap(job: Job) -> str | None:
    """Return the text of the warning if the errors overlap by more than the test allows."""
    horizon = max(job.record.model.horizons_of(job.record.names))
    own = job.plan.calibrations.values()
    allowed = max((each.horizon for each in own if isinstance(each, AllowsOverlap)), default=1)
    if horizon <= allowed:
        return None
    return (
        f"forecast errors fewer than {horizon} periods apart overlap, and this test does not allow "
        "for that, so it may reject a correct model. Use diagnose, "
        f"{methods_with(Trait.OVERLAP, 'or')}, and leave horizon out; or test the one-step errors."
    )
