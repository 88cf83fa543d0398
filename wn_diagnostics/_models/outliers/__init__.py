"""Finds a cluster of outliers, such as 2020, and re-estimates the model without it."""

from .detection import outlier_cluster, outlier_groups
from .removal import without_outlier_cluster

__all__ = ["outlier_cluster", "outlier_groups", "without_outlier_cluster"]
