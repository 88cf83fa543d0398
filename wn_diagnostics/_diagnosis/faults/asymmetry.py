"""Falls and rises move the variance differently."""

from collections.abc import Iterator
from dataclasses import replace

from ..._methods.volatility import SignBiasTest
from ..._models.margins import margins_of
from ..._models.prepare import Checked
from ..._record import Residuals
from ..._record.changes import AddAsymmetry
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, Planned
from ..view import View
from .variance import from_strongest_test

# The last shock alone, and a sum of shocks that fades about as a GARCH's variance does.
DECAYS = (None, 0.85)


def checks(context: Context) -> Iterator[Planned]:
    record: Residuals | None = context.record
    if not context.record.model.has_variance:
        # Whitening mixes the series, so a multivariate GARCH is tested on each one's own shocks.
        record = margins_of(context.record)
    if record is None:
        raise NotApplicable("It needs a fitted volatility model.")
    # Under heavy tails a few squares would decide, where the likelihood gives them little weight.
    adjust = record.model.has_variance
    rank = len(record.names) > 1 or record.model.distribution != "Normal" or not adjust
    for decay in DECAYS:
        yield Planned(SignBiasTest(Checked(record), adjust=adjust, rank=rank, decay=decay))


def candidates(view: View) -> Iterator[Candidate]:
    result = view.context.results("asymmetry")[0]
    shocks = "falls" if result.details["asymmetry"][result.names.index(view.name)] < 0 else "rises"
    evidence = f"In {view.name}, {shocks} raise the next variance more than the model allows"
    candidate = from_strongest_test(view, "asymmetry", AddAsymmetry(), evidence)
    yield replace(candidate, otherwise="use an asymmetric variance equation, such as GJR or EGARCH")


FAULT = Fault(
    "asymmetry",
    "asymmetry",
    "The variance misses an asymmetry",
    "an asymmetry",
    Part.VARIANCE,
    checks,
    candidates,
    needs_own_test=True,
)
