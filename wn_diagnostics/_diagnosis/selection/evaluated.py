"""Defines a candidate change for one model, together with the outcome of its trial fit."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from ..._core import cached
from ..._core.changes import Change, DropEarlier
from ..._core.specification import Specification
from ..._models.panel.specification import Member
from ..._models.shared.rebuild import changed_model, option_against
from ..fault import Candidate, Fault
from ..faults import BY_KIND
from ..view import View
from . import conditions


class CandidateOutcome(Enum):
    """What became of a candidate change."""

    ACCEPTED = "accepted"
    """The changed model was fitted, and its log likelihood increased by enough."""
    NO_IMPROVEMENT = "no gain"
    """The changed model was fitted, and its log likelihood did not increase by enough."""
    FIT_FAILED = "fit failed"
    """The model's package could not fit the changed model, or the fit is not usable."""
    NOT_TRIED = "not tried"
    """The model can take the change, but the changed model has not been fitted."""
    NOT_SUPPORTED = "not supported"
    """The model's class cannot take the change, so the advice is in words only."""
    WOULD_LOSE_OPTION = "would lose an option"
    """A refit could not keep a part of the user's fit, so the advice is in words only."""
    INADMISSIBLE = "inadmissible"
    """The changed model would break one of the `conditions`, so the advice is in words only."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The result of fitting a changed model."""

    outcome: CandidateOutcome
    results: Any = None
    """The changed model's fit, if it was accepted."""
    increase: float | None = None
    """The increase in the log likelihood, on the observations that the two fits share."""
    required: float | None = None
    """The increase that the change had to exceed."""
    failure: str | None = None
    """Why the fit failed, as a clause."""


@cached
def _changed_spec(view: View, change: Change) -> Specification | None:
    return changed_model(view.specification, change)


@dataclass(frozen=True, eq=False)
class EvaluatedCandidate:
    """A candidate change, the model that it is meant for, and its trial fit if there was one."""

    candidate: Candidate
    view: View
    proposer: Fault
    """The fault that proposed it. The search for outliers can propose a break, for instance."""
    trial: Trial | None = None
    others: tuple["EvaluatedCandidate", ...] = ()
    """In a panel, the accepted changes to the other fits that have the same fault."""
    failed_rivals: tuple["EvaluatedCandidate", ...] = ()
    """The changes that ranked above this one until their fits failed."""

    @property
    def fault(self) -> Fault:
        """The fault that the change would correct."""
        return BY_KIND[self.candidate.kind]

    @property
    def objection(self) -> str | None:
        """The reason why the changed model would be inadmissible, as a clause."""
        return conditions.objection_to(self.candidate, self.view)

    @property
    def changed_spec(self) -> Specification | None:
        """The model with the change made; None if it cannot take the change, or should not."""
        change = self.candidate.change
        return None if change is None or self.objection else _changed_spec(self.view, change)

    @property
    def lost_option(self) -> str | None:
        """The part of the user's fit that a refit with this change could not keep, in words."""
        if self.changed_spec is not None:
            return conditions.option_lost_in_refit(self.view)
        change = self.candidate.change
        return None if change is None else option_against(self.view.specification, change)

    @property
    def outcome(self) -> CandidateOutcome:
        if self.trial is not None:
            return self.trial.outcome
        if self.objection:
            return CandidateOutcome.INADMISSIBLE
        if self.lost_option:
            return CandidateOutcome.WOULD_LOSE_OPTION
        if self.changed_spec is None:
            return CandidateOutcome.NOT_SUPPORTED
        return CandidateOutcome.NOT_TRIED

    @property
    def is_accepted(self) -> bool:
        return self.trial is not None and self.trial.outcome is CandidateOutcome.ACCEPTED

    @property
    def is_rejected(self) -> bool:
        """Whether its trial fit speaks against the change."""
        return self.trial is not None and self.trial.outcome is CandidateOutcome.NO_IMPROVEMENT

    @property
    def has_failed(self) -> bool:
        """Whether its trial fit failed, which is no evidence against the change."""
        return self.trial is not None and self.trial.outcome is CandidateOutcome.FIT_FAILED

    @property
    def drops_observations(self) -> bool:
        return isinstance(self.candidate.change, DropEarlier)

    @property
    def increase(self) -> float | None:
        """The fitted increase in the log likelihood; None unless the change was accepted."""
        return self.trial.increase if self.trial and self.is_accepted else None

    @property
    def total_increase(self) -> float:
        """The fitted increase, summed over the fits of a panel that take the change."""
        return sum(each.increase or 0.0 for each in (self, *self.others))

    def new_fit(self, fit: Any) -> Any:
        """Return the diagnosed fit, or list of fits, with the accepted changes made."""
        for each in (self, *self.others):
            assert each.trial is not None
            spec = each.changed_spec
            results = each.trial.results
            fit = spec.placed(results, fit) if isinstance(spec, Member) else results
        return fit
