"""An episode such as 2020: a few rows that hold most of the variance, and the model without it."""

from .detection import episode_rows, stretches_of
from .removal import without_episode

__all__ = ["episode_rows", "stretches_of", "without_episode"]
