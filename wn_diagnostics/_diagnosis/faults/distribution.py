"""Looks for errors that do not have the distribution that the model assumes.

In a volatility model that is a misspecification, because risk figures rest on the distribution. In
a model of the mean it is reported, but no change is advised.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special

from ..._core import part_of
from ..._core.changes import Distribution
from ..._methods.distribution import PearsonTest
from ..._methods.normality import JarqueBeraTest
from ..._methods.shapiro import normality_by_series
from ..._models.prepare import Checked
from ..._numerics import densities
from ..._numerics.linalg import Array
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, RegisteredCheck
from ..outcomes import AsymptoticCheck, most_significant
from ..view import View, whole_of

# The kurtosis of a t distribution with 30 degrees of freedom. Tails with a lower kurtosis count as
# normal.
HEAVY_KURTOSIS = 3.23
# Each distribution's density, and the range of its shape. A t's shape is the reciprocal of its
# degrees of freedom.
INVERSE_DF_RANGE = (0.002, 0.45)
FAMILIES: dict[str, tuple[Callable[..., Array], list[tuple[float, float]]]] = {
    "normal": (densities.normal, []),
    "t": (densities.student, [INVERSE_DF_RANGE]),
    "skewt": (densities.skewed_student, [INVERSE_DF_RANGE, (-0.9, 0.9)]),
    "ged": (densities.generalized_error, [(0.2, 1.0)]),
}
ARCH_NAMES = {
    "Normal": "normal",
    "Standardized Student's t": "t",
    "Generalized Error Distribution": "ged",
}
WORDS = {"t": "t", "skewt": "skewed t", "ged": "GED"}
# The edges of the bins of a histogram, on the standard normal scale.
BIN_EDGES = np.r_[-np.inf, np.linspace(-3, 3, 19), np.inf]


def _normality(context: Context) -> list[AsymptoticCheck]:
    residuals = context.residuals
    if residuals.model.distribution != "Normal":
        reason = f"The model assumes {residuals.model.distribution} errors, not normal ones."
        raise NotApplicable(reason, "normality")
    each = normality_by_series(residuals)
    if each is None:
        raise NotApplicable("A series has too few observations.", "normality")
    return most_significant(
        AsymptoticCheck(
            each.method + (", Holm" if len(residuals.names) > 1 else ""),
            "The errors are normal",
            name,
            pvalue,
            own_share=None if whole_of(context).has_own_distribution else 0,
            section="normality",
        )
        for name, pvalue in zip(residuals.names, each.pvalues, strict=True)
    )


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck | NotApplicable]:
    residuals = context.residuals
    try:
        yield from _normality(context)
    except NotApplicable as reason:
        yield reason
    if part_of(residuals, "normal_scores") is None:
        raise NotApplicable("The test needs a fitted volatility model.")
    yield RegisteredCheck(PearsonTest(Checked(residuals)), resample=residuals.model.fitted)
    # Pearson's test with equiprobable bins has little power in the tails, on which risk figures
    # rest.
    yield RegisteredCheck(
        JarqueBeraTest(Checked(residuals), fitted=True), resample=residuals.model.fitted
    )


def _standardized(view: View) -> np.ndarray:
    values = view.values[:, 0]
    return (values - np.nanmean(values)) / np.nanstd(values)


def _moments(view: View) -> str:
    z = _standardized(view)
    row = int(np.nanargmax(np.abs(z)))
    return (
        f"The residuals of {view.name} have skewness {np.nanmean(z**3):.2f} and kurtosis "
        f"{np.nanmean(z**4):.1f}, and the largest is {z[row]:+.1f} standard deviations, at "
        f"{view.context.label(row)}"
    )


def _evidence(view: View) -> str:
    evidence = _moments(view)
    if view.exact_zeros is None:
        return evidence
    return f"{evidence}; {view.exact_zeros.mean():.0%} of the observations are exactly zero"


def remark_on_normality(view: View) -> tuple[str, str]:
    return (
        f"{_moments(view)}.",
        "This does not bias the coefficients, but bootstrap any forecast intervals.",
    )


def _best_likelihood(z: Array, name: str) -> float:
    """Return the log likelihood of `z` under a distribution, maximized over its scale and shape."""
    density, bounds = FAMILIES[name]

    def loss(at: Array) -> float:
        return float(at[0] - np.mean(density(z / np.exp(at[0]), *at[1:])))

    start = [0.0, *(sum(ends) / 2 for ends in bounds)]
    return -len(z) * optimize.minimize(loss, start, bounds=[(-1, 1), *bounds]).fun


def _other_distributions(view: View, names: list[str]) -> Iterator[Candidate]:
    z = _standardized(view)[view.observed[:, 0]]
    assumed = ARCH_NAMES.get(view.model.distribution, "skewt")
    likelihood = _best_likelihood(z, assumed)
    for name in names:
        # A skewed t has the t as a special case.
        if name != assumed and (name, assumed) != ("t", "skewt"):
            yield Candidate(
                kind="distribution",
                series=view.name,
                evidence=_evidence(view),
                change=Distribution(name),
                increase=_best_likelihood(z, name) - likelihood,
                coefficients=max(len(FAMILIES[name][1]) - len(FAMILIES[assumed][1]), 1),
                otherwise=f"fit the model with {WORDS[name]} errors",
            )


def _histogram_increase(view: View) -> float:
    """Return how much better a histogram fits the residuals than the model's distribution.

    This is the log likelihood ratio, less its expected value if the distribution is correct.
    """
    residuals = view.context.residuals
    normalized = part_of(residuals, "normal_scores")
    z = (
        _standardized(view)
        if normalized is None
        else normalized[:, residuals.names.index(view.name)]
    )
    counts = np.histogram(z[~np.isnan(z)], BIN_EDGES)[0]
    expected = counts.sum() * np.diff(special.ndtr(BIN_EDGES))
    return max(float(special.rel_entr(counts, expected).sum() - (len(counts) - 1) / 2), 0.0)


def _no_better_distribution(view: View) -> Candidate:
    """Return the advice for residuals that none of the available distributions fits better."""
    others = "t, skewed t or GED" if view.is_alone else "t or skewed t"
    remedy = (
        "take risk figures from the empirical quantiles of the standardized residuals, because "
        f"no {others} distribution fits better"
    )
    if view.exact_zeros is not None:
        remedy = (
            "drop the zeros if they are days without trading, because no continuous distribution "
            "can describe them"
        )
    return Candidate(
        kind="distribution",
        series=view.name,
        evidence=_evidence(view),
        change=None,
        increase=_histogram_increase(view),
        otherwise=remedy,
    )


def candidates(view: View) -> Iterator[Candidate]:
    if not view.has_own_distribution:
        return
    # A skewed t can also fit light tails slightly better, which is no reason to advise it.
    has_heavy_tails = np.nanmean(_standardized(view) ** 4) > HEAVY_KURTOSIS
    names = ["t", "skewt"] if has_heavy_tails else []
    # Exact zeros would raise the likelihood of a sharply peaked GED, although no density describes
    # them.
    if view.is_alone and view.exact_zeros is None:
        names.append("ged")
    worthwhile = [
        each for each in _other_distributions(view, names) if each.net_increase(view.n) > 0
    ]
    # pymgarch and multiarch have a multivariate t, and neither a skewed one nor a GED.
    yield from (worthwhile if view.is_alone else worthwhile[:1]) or [_no_better_distribution(view)]


def impact(view: View) -> str:
    risk = "Value at risk and expected shortfall may be wrong."
    if view.model.distribution != "Normal" or not view.model.fitted:
        return risk
    return f"{risk} This alone leaves the estimates consistent (quasi-maximum likelihood)."


FAULT = Fault(
    "distribution",
    "distribution",
    "The errors do not have the distribution that the model assumes",
    "a misspecified error distribution",
    Part.VARIANCE,
    checks,
    candidates,
    impact,
    needs_own_test=True,
    remark=remark_on_normality,
)
