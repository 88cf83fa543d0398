"""Supports the multivariate GARCH models of pymgarch and multiarch."""
