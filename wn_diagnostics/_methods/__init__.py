"""One file per family of tests: its statistics and its test classes."""
