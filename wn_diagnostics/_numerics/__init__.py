"""Numerical routines on arrays. They do not depend on models or results."""
