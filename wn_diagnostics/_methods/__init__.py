"""The tests, with one module or package for each family: its statistics, classes and rules."""
