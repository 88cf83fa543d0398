"""Looks for a variance that responds differently to negative and positive shocks."""

from collections.abc import Iterator
from dataclasses import replace

from ..._core import Residuals
from ..._core.changes import AddAsymmetry
from ..._methods.volatility import SignBiasTest
from ..._models.margins import margins_of
from ..._models.prepare import Checked
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, RegisteredCheck
from ..view import View
from .variance import from_strongest_test

# The sign bias test is run on the last shock alone, and on a sum of past shocks whose weights decay
# about as fast as those of a typical GARCH.
DECAYS = (None, 0.85)


def checks(context: Context) -> Iterator[RegisteredCheck]:
    residuals: Residuals | None = context.residuals
    if not context.residuals.model.has_variance:
        # Whitening mixes the series, so a multivariate GARCH is tested on each one's own shocks.
        residuals = margins_of(context.residuals)
    if residuals is None:
        raise NotApplicable("The test needs a fitted volatility model.")
    # With heavy tails, a few large squared residuals would dominate the test, although a
    # heavy-tailed likelihood gives them little weight. The rank version of the test avoids this.
    adjust = residuals.model.has_variance
    rank = len(residuals.names) > 1 or residuals.model.distribution != "Normal" or not adjust
    for decay in DECAYS:
        yield RegisteredCheck(
            SignBiasTest(Checked(residuals), adjust=adjust, rank=rank, decay=decay)
        )


def candidates(view: View) -> Iterator[Candidate]:
    result = view.context.results("asymmetry")[0]
    shocks = (
        "negative" if result.details["asymmetry"][result.names.index(view.name)] < 0 else "positive"
    )
    evidence = f"In {view.name}, {shocks} shocks raise the variance more than the model allows"
    candidate = from_strongest_test(view, "asymmetry", AddAsymmetry(), evidence)
    yield replace(candidate, otherwise="use an asymmetric variance equation, such as GJR or EGARCH")


def impact(view: View) -> str:
    return (
        "Variance forecasts and risk figures, such as value at risk, are too low after shocks of "
        "one sign and too high after those of the other."
    )


FAULT = Fault(
    "asymmetry",
    "asymmetry",
    "The variance equation omits an asymmetry",
    "an asymmetric response of the variance",
    Part.VARIANCE,
    checks,
    candidates,
    impact,
    needs_own_test=True,
)
