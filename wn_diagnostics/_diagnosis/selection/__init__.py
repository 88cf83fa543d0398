"""The parts from which `procedure` selects one change among those that the faults propose."""
