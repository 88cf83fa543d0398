"""Runs the plan of a test on residuals, and returns a `TestResult`."""
