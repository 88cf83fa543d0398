"""The faults that `diagnose` knows. A new one is a file here, and a line in this list."""

from importlib import import_module

from ..fault import Fault

_FILES = (
    "lags",
    "seasonal",
    "calendar",
    "variance",
    "asymmetry",
    "spillover",
    "correlation",
    "constant",
    "breaks",
    "difference",
    "overdifference",
    "rank",
    "distribution",
    "outliers",
    "nonlinear",
    "regressor_lag",
    "transform",
    "heteroskedasticity",
    "variance_break",
    "seasonal_variance",
    "dispersion",
    "convergence",
)
FAULTS: tuple[Fault, ...] = tuple(import_module(f".{name}", __name__).FAULT for name in _FILES)
BY_KIND = {fault.kind: fault for fault in FAULTS}
