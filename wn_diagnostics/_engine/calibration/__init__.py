"""Computes the p-value of a statistic, from its asymptotic distribution or by resampling."""
