"""Holds the steps by which `procedure` selects one of the changes that the faults propose."""
