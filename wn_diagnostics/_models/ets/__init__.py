"""Supports statsmodels' exponential smoothing models."""
