"""The default test: one p-value for the shapes of correlation that faults have."""

from .default import AdaptiveTest
from .findings import WORDS, evidence_at

__all__ = ["WORDS", "AdaptiveTest", "evidence_at"]
