"""Supports statsmodels' Markov switching models."""
