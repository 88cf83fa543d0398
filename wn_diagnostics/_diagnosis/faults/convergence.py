"""Looks for a fit whose optimizer stopped before the maximum of the likelihood."""

from collections.abc import Iterator

from ..._core.changes import Converge
from ..._models.garch.refit import has_unit_variance
from ..fault import Candidate, Fault, Part
from ..view import View

# If running the optimizer again raises the log likelihood by less than this, the user's fit is
# taken to have converged.
MIN_INCREASE = 0.005


def candidates(view: View) -> Iterator[Candidate]:
    if view.model.converged:
        return
    means = "more iterations, other starting values or another package"
    if view.has_own_distribution:
        means = "returns in percent, or with other starting values"
    yield Candidate(
        kind="convergence",
        series=view.name if view.is_alone else None,
        evidence="The optimizer stopped before it reached the maximum of the likelihood",
        change=Converge(),
        increase=0,
        coefficients=0,
        min_increase=MIN_INCREASE,
        # If more iterations find nothing better, the fit was at the maximum after all. The
        # exception is a volatility model whose standardized residuals are far from unit variance.
        is_evident=view.model.has_variance and not has_unit_variance(view.values[view.observed]),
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
    lambda view: (
        "The coefficients, standard errors and forecasts are unreliable, and so are the tests "
        "below."
    ),
    precedes_tests=True,
)
