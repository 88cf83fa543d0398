"""Supports statsmodels' regressions: least squares, GLM, discrete and robust."""
