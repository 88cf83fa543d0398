"""P-values from a reference distribution."""

import numpy as np

from .._notes import Note
from .._numerics.linalg import Array
from .._parallel import Runner
from .._plan.outcome import Outcome
from .._plan.plan import Job, Settings
from .._plan.reference import ChiSquare, Normal, Reference


def holm(pvalues: Array) -> Array:
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def from_reference(statistics: Array, reference: Reference, signif: float) -> Outcome:
    """For (nlags, p) statistics the series with the smallest p-value decides, as in Holm."""
    pvalues, zeros = reference.sf(statistics), np.zeros(statistics.shape, int)
    degrees = tuple(df + zeros for df in reference.degrees())
    if statistics.ndim == 1:
        critical = reference.isf(signif)[-1]
        arrays = {"reference": dict(vars(reference))}
        return Outcome(statistics, pvalues, float(critical), reference.name, degrees, arrays=arrays)
    p = statistics.shape[1]
    # Statistics break ties between p-values that have underflowed; NaN sorts last.
    worst = np.arange(len(statistics)), np.lexsort((-statistics, pvalues))[:, 0]
    overall = np.where(np.isnan(pvalues).any(1), np.nan, np.minimum(p * pvalues[worst], 1))
    critical = (reference.isf(signif / p) + zeros)[worst][-1]
    worst_degrees = tuple(d[worst] for d in degrees)
    outcome = Outcome(statistics[worst], overall, float(critical), reference.name, worst_degrees)
    outcome.arrays["reference"] = {
        name: x if x is None else (x + zeros)[worst] for name, x in vars(reference).items()
    }
    outcome.tables["by_series"] = {
        "statistic": statistics[-1],
        "df": np.array(degrees[0][-1]) if degrees else np.full(p, np.nan),
        "pvalue": pvalues[-1],
        "adjusted_pvalue": holm(pvalues[-1]),
    }
    if p > 1:
        alone = f"Each series is tested alone. The overall p-value is the smallest of the {p}"
        outcome.notes.append(Note(alone + ", with Holm's adjustment.", "detail"))
    return outcome


def asymptotic(job: Job, settings: Settings, runner: Runner) -> Outcome:
    reference = job.reference
    assert reference is not None
    if settings.calibration == "normal" and isinstance(reference, ChiSquare):
        reference = Normal(reference.df)
    return from_reference(job.statistics, reference, settings.signif)
