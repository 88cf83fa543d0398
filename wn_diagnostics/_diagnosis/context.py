"""Holds the residuals and the options of one diagnosis, for the faults to read."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from .._core import Residuals, seasons
from .._engine.plan.evidence import Evidence
from .._engine.result import TestResult
from .._tables.labels import calendar_of, label_text
from .._utility.keywords import Missing
from .outcomes import CheckOutcome


@dataclass
class Context:
    all_residuals: Residuals
    nlags: int | None
    missing: Missing
    signif: float
    outcomes: list[CheckOutcome] = field(default_factory=list)
    """The outcomes of the checks, once they have run."""

    @cached_property
    def residuals(self) -> Residuals:
        """The residuals, or every h-th value of h-step forecast errors, so that none overlap."""
        horizon = self.all_residuals.model.horizon
        if horizon == 1:
            return self.all_residuals
        values = self.all_residuals.values[::horizon]
        return Residuals(values, self.all_residuals.names, self.all_residuals.index[::horizon])

    @property
    def overlaps(self) -> bool:
        """Whether the values are multi-step forecast errors, which overlap."""
        return self.all_residuals.model.horizon > 1

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.residuals)

    @cached_property
    def periods(self) -> tuple[int, ...]:
        return () if self.overlaps else seasons(self.residuals)

    @cached_property
    def dates(self) -> pd.DatetimeIndex | None:
        """The dates of the observations; None if seasonality is turned off or cannot be tested."""
        if self.overlaps or self.residuals.model.named_periods == ():
            return None
        return calendar_of(self.residuals.index)

    def has_rejection(self, kind: str) -> bool:
        """Whether a test of this kind of fault rejects, unadjusted for the number of tests."""
        return any(each.kind == kind and each.pvalue <= self.signif for each in self.outcomes)

    def label(self, row: int) -> str:
        return label_text(self.residuals.index[row])

    def results(self, kind: str) -> list[TestResult]:
        """Return the results of a fault's registered tests, the most significant first."""
        own = sorted((x for x in self.outcomes if x.tests_for == kind), key=lambda x: x.strength)
        return [each.registered for each in reversed(own) if each.registered is not None]
