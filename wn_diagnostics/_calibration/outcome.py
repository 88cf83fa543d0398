"""Putting a statistic beside its null distribution."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from . import draws as mc
from .reference import Reference

Table = dict[str, Any]


@dataclass
class Outcome:
    """The calibrated test, by cumulative lag; the last entry is the test itself."""

    statistics: Array
    pvalues: Array
    crit_value: float
    distribution: str
    degrees: tuple[Array, ...] = ()
    draws: Array | None = None
    tables: dict[str, Table] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    arrays: dict[str, Any] = field(default_factory=dict)
    """What the plots draw."""


def holm(pvalues: Array) -> Array:
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def from_reference(statistics: Array, reference: Reference, signif: float) -> Outcome:
    """For (nlags, p) statistics the series with the smallest p-value decides, as in Holm."""
    pvalues = reference.sf(statistics)
    degrees = tuple(np.broadcast_to(df, statistics.shape) for df in reference.degrees())
    if statistics.ndim == 1:
        critical = reference.isf(signif)[-1]
        arrays = {"reference": dict(vars(reference))}
        return Outcome(statistics, pvalues, float(critical), reference.name, degrees, arrays=arrays)
    p = statistics.shape[1]
    # Statistics break ties between p-values that have underflowed; NaN sorts last.
    worst = np.arange(len(statistics)), np.lexsort((-statistics, pvalues))[:, 0]
    overall = np.where(np.isnan(pvalues).any(1), np.nan, np.minimum(p * pvalues[worst], 1))
    critical = np.broadcast_to(reference.isf(signif / p), statistics.shape)[worst][-1]
    outcome = Outcome(
        statistics[worst],
        overall,
        float(critical),
        reference.name,
        tuple(d[worst] for d in degrees),
    )
    outcome.arrays["reference"] = dict(zip(vars(reference), outcome.degrees, strict=True))
    outcome.tables["by_series"] = {
        "statistic": statistics[-1],
        "df": np.array(degrees[0][-1]),
        "pvalue": pvalues[-1],
        "adjusted_pvalue": holm(pvalues[-1]),
    }
    if p > 1:
        outcome.notes.append(
            f"Each series is tested alone. The overall p-value is the smallest of the {p}, "
            "with Holm's adjustment."
        )
    return outcome


def from_draws(statistics: Array, draws: Array, signif: float) -> Outcome:
    """For (nlags, p) statistics the draws are of the largest, which adjusts family-wise."""
    overall = statistics if statistics.ndim == 1 else statistics.max(1)
    pvalues = np.array([mc.pvalues(x, column) for x, column in zip(overall, draws.T, strict=True)])
    last = draws[:, -1].copy()
    outcome = Outcome(overall, pvalues, mc.critical_value(last, signif), "resampled", draws=last)
    if statistics.ndim == 2:
        outcome.tables["by_series"] = {
            "statistic": statistics[-1],
            "adjusted_pvalue": mc.pvalues(statistics[-1], last),
        }
    return outcome
