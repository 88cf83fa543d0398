"""Lists the misspecifications that `diagnose` looks for. Each is one module of this package."""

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
FAULTS: list[Fault] = [import_module(f".{name}", __name__).FAULT for name in _FILES]
BY_KIND = {fault.kind: fault for fault in FAULTS}
