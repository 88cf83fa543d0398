"""Supports statsmodels' seasonal decompositions."""
