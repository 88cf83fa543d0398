"""Fits a changed model, and measures the increase in its log likelihood."""

from dataclasses import replace

import numpy as np

from ..._core import ModelInfo, Residuals, exog_per_equation, shares_regressors
from ..._models.panel.specification import Member
from ..._models.prepare import get_residuals
from ..._models.shared.rebuild import fit_of
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError, UnsupportedInputError
from ..._utility.parallel import quietly
from ..advice import specification_of
from ..fault import DECISIVE
from . import conditions
from .evaluated import CandidateOutcome, EvaluatedCandidate, Trial
from .ranking import CLOSE

# At most this many candidate changes get a trial fit each time a change is selected.
TRIALS = 3


def _log_densities(model: ModelInfo, errors: Array) -> Array:
    """Return each observation's log likelihood: the model's own, or else that of normal errors."""
    spec = specification_of(model)
    if spec.log_densities is not None:
        return spec.log_densities
    complete = errors[~np.isnan(errors).any(1)]
    covariance = complete.T @ complete / len(complete)
    distances = np.sum(errors @ np.linalg.inv(covariance) * errors, 1)
    densities = -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + distances)
    if spec.row_weights is None:
        return densities
    return densities + np.log(np.ravel(spec.row_weights)[-len(errors) :])


def _increase(evaluated: EvaluatedCandidate, new: Residuals) -> tuple[float, int]:
    """Return the increase in the log likelihood, and the number of observations in both fits."""
    view = evaluated.view
    before = _log_densities(
        view.model, view.values if view.is_alone else view.context.residuals.values
    )
    after = _log_densities(new.model, new.values)
    if isinstance(evaluated.changed_spec, Member):
        after = after[: len(after) - evaluated.changed_spec.later_rows]
    nobs = min(len(before), len(after))
    increases = after[-nobs:] - before[-nobs:]
    if evaluated.candidate.jacobian is not None:
        increases = increases + evaluated.candidate.jacobian[-nobs:]
    if view.model.has_variance and (is_zero := view.exact_zeros) is not None:
        # The likelihood has no bound if the variance can fall to zero during a run of zeros.
        is_in_run = is_zero & np.r_[False, is_zero[:-1]]
        increases = increases[~is_in_run[-nobs:]]
    return float(np.nansum(increases)), nobs


def system_penalty(residuals: Residuals, nobs: int) -> float:
    """Return half the penalty of Bedrick and Tsai's (1994) AICc for a system of equations."""
    p = len(residuals.names)
    per_equation = residuals.model_df / p + exog_per_equation(residuals) + 1
    if residuals.regressors is not None and shares_regressors(residuals):
        per_equation = residuals.regressors.shape[1]
    return p * nobs * (nobs + per_equation) / max(nobs - per_equation - p - 1, 1) / 2


def required_increase(evaluated: EvaluatedCandidate, new: Residuals, nobs: int) -> float:
    """Return the increase in the log likelihood that the trial fit must exceed.

    By default this is the BIC's penalty. For a system it is the AICc's penalty for the new
    coefficients of all equations, which gives better forecasts of real VARs than the BIC does.
    """
    if evaluated.candidate.min_increase is not None:
        return evaluated.candidate.min_increase
    if evaluated.view.is_in_system:
        return system_penalty(new, nobs) - system_penalty(evaluated.view.context.residuals, nobs)
    if conditions.adds_unexplained_far_lag(evaluated.candidate, evaluated.view):
        return evaluated.candidate.penalty(nobs) + DECISIVE
    return evaluated.candidate.coefficients * np.log(nobs) / 2


def _failed(failure: str) -> Trial:
    return Trial(CandidateOutcome.FIT_FAILED, failure=failure)


def fit_candidate(evaluated: EvaluatedCandidate) -> EvaluatedCandidate:
    """Fit the changed model, and return the candidate with its trial."""
    assert evaluated.changed_spec is not None
    try:
        with quietly(), np.errstate(all="ignore"):
            results = fit_of(evaluated.changed_spec)
            new = get_residuals(results, missing="pairwise")
            increase, nobs = _increase(evaluated, new)
    except (DataError, UnsupportedInputError, np.linalg.LinAlgError) as error:
        # The package could not fit the model, or the fit has no residuals that can be tested.
        return replace(evaluated, trial=_failed(" ".join(str(error).split()).rstrip(".")))
    required = required_increase(evaluated, new, nobs)
    if not np.isfinite(increase):
        trial = _failed("its log likelihood was not finite")
    elif increase < min(required, -CLOSE) and not new.model.converged:
        trial = _failed("its optimizer did not converge")
    elif increase <= required:
        trial = Trial(CandidateOutcome.NO_IMPROVEMENT, None, increase, required)
    elif defect := conditions.defect_of_fit(evaluated.view, new, results):
        trial = _failed(defect)
    else:
        trial = Trial(CandidateOutcome.ACCEPTED, results, increase, required)
    return replace(evaluated, trial=trial)


class TrialBudget:
    """Fits candidates, up to `TRIALS` of them for one selection."""

    def __init__(self, tries_slow_fits: bool) -> None:
        self.remaining = TRIALS
        self.tries_slow_fits = tries_slow_fits

    def can_fit(self, evaluated: EvaluatedCandidate) -> bool:
        spec = evaluated.changed_spec
        if spec is None or not self.remaining or evaluated.lost_option:
            return False
        return self.tries_slow_fits or not spec.is_slow

    def fit(self, evaluated: EvaluatedCandidate) -> EvaluatedCandidate:
        """Return the candidate with its trial, or as it was if it cannot be fitted."""
        if not self.can_fit(evaluated):
            return evaluated
        self.remaining -= 1
        return fit_candidate(evaluated)
