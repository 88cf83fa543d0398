"""Rebuilding a series from shuffled errors, and estimating its model again."""
