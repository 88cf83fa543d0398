"""Supports statsforecast's ARIMA and ETS models."""
