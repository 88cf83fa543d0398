"""Ranks the candidates by their increase in the log likelihood, less a penalty."""

from collections.abc import Iterable

import numpy as np

from .evaluated import EvaluatedCandidate

# Two candidates count as about equally good if their penalized increases in the log likelihood
# differ by less than this. It corresponds to a likelihood ratio of about 7.
CLOSE = 2.0


def penalized_increase(evaluated: EvaluatedCandidate) -> float:
    """Return the increase in the log likelihood less `Candidate.penalty`.

    The increase is that of the trial fit where it is comparable with the other candidates', and
    otherwise the estimate from a regression on the residuals. The increase of a whole system, or
    of a shorter sample, is not comparable.
    """
    view = evaluated.view
    increase = evaluated.increase
    if increase is None or not view.is_alone or evaluated.drops_observations:
        increase = evaluated.candidate.increase
    return increase - evaluated.candidate.penalty(view.n)


def ranked(candidates: Iterable[EvaluatedCandidate]) -> list[EvaluatedCandidate]:
    """Return the candidates in order, the best first.

    Advice in words only must lead by `CLOSE`. Otherwise a GARCH model that lacks a constant is
    often told that no distribution suits its errors, which is true only because of the constant.
    """

    def merit(each: EvaluatedCandidate) -> float:
        return penalized_increase(each) - (CLOSE if each.changed_spec is None else 0.0)

    return sorted(candidates, key=lambda each: -merit(each))


def increase_controlling_for_lags(evaluated: EvaluatedCandidate) -> float:
    """Return the penalized increase of added regressors, controlling for lagged residuals.

    It is minus infinity for a change that adds no regressors, or that adds lags itself.
    """
    candidate = evaluated.candidate
    view = evaluated.view
    if candidate.controls_for_lags:
        return penalized_increase(evaluated)
    if candidate.columns is None or evaluated.fault.adds_lags:
        return -np.inf
    return view.increase_given_lags(candidate.columns) - candidate.penalty(view.n)


def runner_up(
    best: EvaluatedCandidate, rivals: Iterable[EvaluatedCandidate]
) -> EvaluatedCandidate | None:
    """Return the first rival for another fault, if it is within `CLOSE` of `best`; else None."""
    for rival in rivals:
        if rival.fault is not best.fault:
            is_close = abs(penalized_increase(best) - penalized_increase(rival)) < CLOSE
            return rival if is_close else None
    return None
