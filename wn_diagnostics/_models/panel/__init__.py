"""Supports panels: several univariate fits that are tested jointly."""
