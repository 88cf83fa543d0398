"""The battery of tests behind diagnose() and compare(), and its verdicts."""
