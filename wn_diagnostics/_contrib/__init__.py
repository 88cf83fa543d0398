"""Registers the adapters for optional packages.

An adapter is loaded, and its package imported, only when the user passes one of its objects.
"""

import sys
from contextlib import suppress

from .._models import ON_ARRIVAL
from .mgarch.adapter import register_multiarch, register_pymgarch
from .pmdarima.adapter import register as register_pmdarima
from .statsforecast.adapter import register as register_statsforecast

ON_ARRIVAL.update(
    pmdarima=register_pmdarima,
    statsforecast=register_statsforecast,
    pymgarch=register_pymgarch,
    multiarch=register_multiarch,
)


def register_imported() -> None:
    """Add `test_whiteness` to the classes of the optional packages that are already imported."""
    for package in ON_ARRIVAL.keys() & sys.modules.keys():
        # A package that is half imported, or has moved its classes, must not break our import.
        with suppress(ImportError):
            ON_ARRIVAL[package]()
