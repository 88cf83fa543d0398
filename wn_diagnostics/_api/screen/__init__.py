"""Tests many series of forecast errors at once, and controls the false discovery rate."""
