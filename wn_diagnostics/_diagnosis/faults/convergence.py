"""The optimizer stopped before it reached the maximum."""

from collections.abc import Iterator

from ..._models.garch.refit import has_unit_size
from ..._record.changes import Converge
from ..fault import Candidate, Fault, Part
from ..view import View

# A second run that gains less than this shows that the first had reached the maximum.
LEAST_GAIN = 0.005


def candidates(view: View) -> Iterator[Candidate]:
    if view.model.converged:
        return
    means = "more iterations, other starting values or another package"
    if view.has_own_distribution:
        means = "returns in percent, or with other starting values"
    yield Candidate(
        kind="convergence",
        series=view.name if view.is_alone else None,
        evidence="The optimizer stopped short of the maximum, so other faults may come from that",
        change=Converge(),
        gain=0,
        coefficients=0,
        least_gain=LEAST_GAIN,
        # An optimizer that finds nothing better in more iterations was at the maximum, unless the
        # standardized residuals show its failure.
        is_evident=view.model.has_variance and not has_unit_size(view.values[view.observed]),
        otherwise=f"fit it again with {means}",
    )


FAULT = Fault(
    "convergence",
    "stability",
    "The fit did not converge",
    "a fit that did not converge",
    Part.BOTH,
    lambda context: (),
    candidates,
    precedes_tests=True,
)
