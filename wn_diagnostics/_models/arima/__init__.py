"""Supports statsmodels' ARIMA and its other state-space models, which are read in the same way."""
