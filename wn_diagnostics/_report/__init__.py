"""Formats plain values as printed tables and as plots."""
