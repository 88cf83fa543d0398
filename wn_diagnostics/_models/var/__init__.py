"""Supports statsmodels' VAR, SVAR and VECM."""
