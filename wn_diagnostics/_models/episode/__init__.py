"""Finds a cluster of outliers, such as 2020, and re-estimates the model without it."""

from .detection import episode_rows, stretches_of
from .removal import without_episode

__all__ = ["episode_rows", "stretches_of", "without_episode"]
