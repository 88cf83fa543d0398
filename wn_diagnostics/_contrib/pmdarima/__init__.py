"""Supports pmdarima's ARIMA models."""
