"""Tests of the form, the variance and the stability of a least squares fit."""
