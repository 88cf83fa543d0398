"""The errors do not have the distribution that the model assumes.

That is a fault in a volatility model, whose risk figures rest on it. In a model of the mean it
earns only a remark.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special

from ..._methods.distribution import PearsonTest
from ..._methods.normality import JarqueBeraTest
from ..._methods.shapiro import normality_by_series
from ..._models.prepare import Checked
from ..._numerics import densities
from ..._numerics.linalg import Array
from ..._record import part_of
from ..._record.changes import Distribution
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, Planned
from ..signals import Score, best_of
from ..view import View, whole_of

# The kurtosis of a t with 30 degrees of freedom, beyond which it is as good as normal.
HEAVY_KURTOSIS = 3.23
# Each distribution's density, and the range of its shape. A t's shape is the reciprocal of its
# degrees of freedom.
TAILS = (0.002, 0.45)
FAMILIES: dict[str, tuple[Callable[..., Array], list[tuple[float, float]]]] = {
    "normal": (densities.normal, []),
    "t": (densities.student, [TAILS]),
    "skewt": (densities.skewed_student, [TAILS, (-0.9, 0.9)]),
    "ged": (densities.generalized_error, [(0.2, 1.0)]),
}
ARCH_NAMES = {
    "Normal": "normal",
    "Standardized Student's t": "t",
    "Generalized Error Distribution": "ged",
}
WORDS = {"t": "t", "skewt": "skewed t", "ged": "GED"}
# The edges of a histogram, as normal scores.
BINS = np.r_[-np.inf, np.linspace(-3, 3, 19), np.inf]


def _normality(context: Context) -> list[Score]:
    record = context.record
    if record.model.distribution != "Normal":
        reason = f"The model assumes {record.model.distribution} errors, not normal ones."
        raise NotApplicable(reason, "normality")
    each = normality_by_series(record)
    if each is None:
        raise NotApplicable("A series has too few values.", "normality")
    return best_of(
        Score(
            each.method + (", Holm" if len(record.names) > 1 else ""),
            "The errors are normal",
            name,
            pvalue,
            own_share=None if whole_of(context).has_own_distribution else 0,
            section="normality",
        )
        for name, pvalue in zip(record.names, each.pvalues, strict=True)
    )


def checks(context: Context) -> Iterator[Planned | Score | NotApplicable]:
    record = context.record
    try:
        yield from _normality(context)
    except NotApplicable as reason:
        yield reason
    if part_of(record, "normal_scores") is None:
        raise NotApplicable("It needs a fitted volatility model.")
    yield Planned(PearsonTest(Checked(record)), resample=record.model.fitted)
    # Equally likely bins hardly see the tails, on which risk figures rest.
    yield Planned(JarqueBeraTest(Checked(record), fitted=True), resample=record.model.fitted)


def _standardized(view: View) -> np.ndarray:
    values = view.values[:, 0]
    return (values - np.nanmean(values)) / np.nanstd(values)


def _moments(view: View) -> str:
    z = _standardized(view)
    row = int(np.nanargmax(np.abs(z)))
    return (
        f"{view.name} has skewness {np.nanmean(z**3):.2f} and kurtosis {np.nanmean(z**4):.1f}, and "
        f"reaches {z[row]:+.1f} sd in row {view.context.label(row)}"
    )


def _evidence(view: View) -> str:
    evidence = f"The fitted distribution does not suit the residuals; {_moments(view)}"
    if view.idle_rows is None:
        return evidence
    return f"{evidence}; {view.idle_rows.mean():.0%} of its values are exactly zero"


def remark_on_normality(view: View) -> str:
    return f"{_moments(view)}: the estimates stand, but bootstrap any forecast intervals."


def _best_likelihood(z: Array, name: str) -> float:
    """Of standardized residuals, over their scale and the shape of this distribution."""
    density, bounds = FAMILIES[name]

    def loss(at: Array) -> float:
        return float(at[0] - np.mean(density(z / np.exp(at[0]), *at[1:])))

    start = [0.0, *(sum(ends) / 2 for ends in bounds)]
    return -len(z) * optimize.minimize(loss, start, bounds=[(-1, 1), *bounds]).fun


def _other_distributions(view: View, names: list[str]) -> Iterator[Candidate]:
    z = _standardized(view)[view.observed[:, 0]]
    held = ARCH_NAMES.get(view.model.distribution, "skewt")
    likelihood = _best_likelihood(z, held)
    for name in names:
        # A skewed t has the t as a special case.
        if name != held and (name, held) != ("t", "skewt"):
            yield Candidate(
                kind="distribution",
                series=view.name,
                evidence=_evidence(view),
                change=Distribution(name),
                gain=_best_likelihood(z, name) - likelihood,
                coefficients=max(len(FAMILIES[name][1]) - len(FAMILIES[held][1]), 1),
                otherwise=f"fit the model with {WORDS[name]} errors",
            )


def _histogram_gain(view: View) -> float:
    """What a histogram of the residuals would gain over the fitted distribution, beyond chance."""
    record = view.context.record
    scores = part_of(record, "normal_scores")
    z = _standardized(view) if scores is None else scores[:, record.names.index(view.name)]
    counts = np.histogram(z[~np.isnan(z)], BINS)[0]
    expected = counts.sum() * np.diff(special.ndtr(BINS))
    return max(float(special.rel_entr(counts, expected).sum() - (len(counts) - 1) / 2), 0.0)


def _unmendable(view: View) -> Candidate:
    others = "t, skewed t or GED" if view.is_alone else "t or skewed t"
    remedy = f"no {others} suits better, so take risk figures from the residuals"
    if view.idle_rows is not None:
        remedy = "no density has such zeros, so drop them if they are days without trade"
    return Candidate(
        kind="distribution",
        series=view.name,
        evidence=_evidence(view),
        change=None,
        gain=_histogram_gain(view),
        otherwise=remedy,
    )


def candidates(view: View) -> Iterator[Candidate]:
    if not view.has_own_distribution:
        return
    # A skewed t also bends towards light tails, which is no reason to use it.
    has_heavy_tails = np.nanmean(_standardized(view) ** 4) > HEAVY_KURTOSIS
    names = ["t", "skewt"] if has_heavy_tails else []
    # The peak of a GED would gain from exact zeros, which no density describes.
    if view.is_alone and view.idle_rows is None:
        names.append("ged")
    paying = [each for each in _other_distributions(view, names) if each.score(view.n) > 0]
    # pymgarch and multiarch have a multivariate t, and neither a skewed one nor a GED.
    yield from (paying if view.is_alone else paying[:1]) or [_unmendable(view)]


FAULT = Fault(
    "distribution",
    "distribution",
    "The distribution of the errors is wrong",
    "a wrong distribution",
    Part.VARIANCE,
    checks,
    candidates,
    needs_own_test=True,
    remark=remark_on_normality,
)
