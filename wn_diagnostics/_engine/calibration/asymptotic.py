"""Computes p-values from a known null distribution, such as the chi-square."""

import numpy as np

from ..._numerics.linalg import Array
from ..._numerics.reference import ChiSquare, Normal, Reference
from ..._utility.notes import Note
from ..._utility.parallel import Runner
from ..plan import Job, Outcome, Settings


def holm(pvalues: Array) -> Array:
    """Adjust p-values for multiple testing by the step-down method of Holm (1979)."""
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def from_reference(statistics: Array, reference: Reference, signif: float) -> Outcome:
    """Compute p-values for statistics by lag, shape (nlags,), or by lag and series, (nlags, p)."""
    if statistics.ndim == 2:
        return _of_each_series(statistics, reference, signif)
    degrees = tuple(np.full(statistics.shape, df) for df in reference.degrees())
    critical = float(reference.isf(signif)[-1])
    outcome = Outcome(statistics, reference.sf(statistics), critical, reference.name, degrees)
    outcome.arrays["reference"] = dict(vars(reference))
    return outcome


def _of_each_series(statistics: Array, reference: Reference, signif: float) -> Outcome:
    """Test each series. The overall p-value is the smallest one, Bonferroni-adjusted."""
    nlags, p = statistics.shape
    pvalues = reference.sf(statistics)
    # Statistics break ties between p-values that have underflowed; NaN sorts last.
    worst = np.lexsort((-statistics, pvalues))[:, 0]

    def of_worst(values: Array) -> Array:
        return np.broadcast_to(values, statistics.shape)[np.arange(nlags), worst]

    overall = np.where(np.isnan(pvalues).any(1), np.nan, np.minimum(p * of_worst(pvalues), 1))
    critical = float(of_worst(reference.isf(signif / p))[-1])
    degrees = reference.degrees()
    outcome = Outcome(
        of_worst(statistics), overall, critical, reference.name, tuple(map(of_worst, degrees))
    )
    outcome.arrays["reference"] = {
        name: None if x is None else of_worst(x) for name, x in vars(reference).items()
    }
    outcome.tables["by_series"] = {
        "statistic": statistics[-1],
        "df": np.full(statistics.shape, degrees[0] if degrees else np.nan)[-1],
        "pvalue": pvalues[-1],
        "adjusted_pvalue": holm(pvalues[-1]),
    }
    if p > 1:
        text = (
            "Each series is tested separately, and the statistic is that of the most significant "
            f"one. The p-value and the critical value are adjusted for testing {p} series "
            "(Bonferroni-Holm)."
        )
        outcome.notes.append(Note(text, "detail"))
    return outcome


def asymptotic(job: Job, settings: Settings, runner: Runner) -> Outcome:
    reference = job.reference
    assert reference is not None
    if settings.calibration == "normal" and isinstance(reference, ChiSquare):
        reference = Normal(reference.df)
    return from_reference(job.statistics, reference, settings.signif)
