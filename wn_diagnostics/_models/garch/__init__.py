"""Supports the volatility models of the arch package."""
