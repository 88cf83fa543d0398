"""Maps the module paths in the pickles of earlier versions to the current ones.

A pickle finds a class or function by its module and its name. Whoever moves or renames one
that can be stored adds a row here.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from .stored import PACKAGE

# A key "module" covers all the names of that module. A key "module:name" overrides it for one name.
NEW_PLACES = {
    "_api": "_api.whiteness",
    "_exceptions": "_utility.exceptions",
    "_extension": "_api.results_method",
    "_grid": "_api.table",
    "_memory": "_utility.memory",
    "_methods.regression": "_methods.lagged_residuals",
    "_models.common": "_models.shared.reading",
    "_models.dynamic": "_models.shared.lagged_regression",
    "_models.episode.state_space": "_models.outliers.state_space",
    "_models.garch.held:Held": "_models.garch.fixed_volatility:FixedVolatility",
    "_models.garch.held:HeldRefit": "_models.garch.fixed_volatility:FixedVolatilityRefit",
    "_models.kalman": "_models.arima.kalman",
    "_models.linear": "_models.shared.linear_filters",
    "_models.own_lags": "_models.shared.own_lags",
    "_models.panel": "_models.panel.adapter",
    "_models.shared.rebuild:Imprint": "_models.shared.rebuild:FitSignature",
    "_models.shared.recipe": "_models.shared.constructor",
    "_models.statespace": "_models.arima.adapter",
    "_models.volatility": "_models.garch.adapter",
    "_notes": "_utility.notes",
    "_order": "_api.var_order",
    "_plan.evidence": "_engine.plan.evidence",
    "_plan.outcome": "_engine.plan.outcome",
    "_plan.plan": "_engine.plan.plan",
    "_plan.reference": "_numerics.reference",
    "_plan.rules": "_engine.plan.rules",
    "_precision": "_methods.clime",
    "_prepare": "_models.prepare",
    "_record": "_core",
    "_record.changes": "_core.changes",
    "_record.contents": "_core.contents",
    "_record.derived": "_core.derived",
    "_record.lineage": "_core.lineage",
    "_record.memo": "_core.memo",
    "_record.model_info": "_core.model_info",
    "_record.parts": "_core.parts",
    "_record.refit": "_core.refit",
    "_record.residuals": "_core.residuals",
    "_record.specification": "_core.specification",
    "_record.refit:PerDraw": "_core.refit:OutsideRefit",
    "_refit.base": "_core.refit",
    "_refit.base:PerDraw": "_core.refit:OutsideRefit",
    "_refit.least_squares": "_models.shared.least_squares",
    "_refit.least_squares:ReducedRank": "_models.var.refit",
    "_refit.one_step": "_models.shared.one_step",
    "_repair.search": "_diagnosis.repair.search",
    "_residuals": "_core",
    "_residuals.derived": "_core.derived",
    "_residuals.model_info": "_core.model_info",
    "_residuals.record": "_core.residuals",
    "_screen.api": "_api.screen.api",
    "_specification.arima": "_models.arima.specification",
    "_specification.autoregression": "_models.autoreg.specification",
    "_specification.base": "_core.specification",
    "_specification.data": "_models.shared.data",
    "_specification.forecasters": "_contrib.statsforecast.specification",
    "_specification.forecasters:Pmdarima": "_contrib.pmdarima.specification",
    "_specification.formula": "_models.regression.formula",
    "_specification.panel": "_models.panel.specification",
    "_specification.regression": "_models.regression.specification",
    "_specification.script": "_models.shared.script",
    "_specification.smoothing": "_models.ets.specification",
    "_specification.systems": "_models.var.specification",
    "_specification.systems:Varmax": "_models.arima.varmax",
    "_specification.terms": "_models.shared.terms",
    "_specification.volatility": "_models.garch.specification",
    "_residuals:_Derived": "_core.derived:Derived",
    "_methods.portmanteau:LjungBoxTest": "_methods.each_series",
    "_calibration.evidence:Evidence": "_utility.old_places:Retired",
    "_residuals:ModelFacts": "_utility.old_places:Retired",
    "_residuals:_nothing": "_utility.old_places:Retired",
}


class Retired:
    """Stands in for a part of a stored object that nothing reads any more."""


def _moved(module: str, name: str) -> Any:
    place = NEW_PLACES.get(f"{module}:{name}") or NEW_PLACES.get(module)
    # Tools that look through all modules ask for names such as __file__.
    if place is None or name.startswith("__"):
        raise AttributeError(f"module '{PACKAGE}.{module}' has no attribute {name!r}")
    new_module, _, new_name = place.partition(":")
    return getattr(import_module(f"{PACKAGE}.{new_module}"), new_name or name)


def answer_for_old_places() -> None:
    """Make each old module importable, with its old names. Call this after all real imports."""
    for module in {place.partition(":")[0] for place in NEW_PLACES}:
        path = f"{PACKAGE}.{module}"
        stand_in = sys.modules.setdefault(path, ModuleType(path))
        vars(stand_in)["__getattr__"] = partial(_moved, module)
        # Importing a module imports its folder first.
        folder = path.rpartition(".")[0]
        sys.modules.setdefault(folder, ModuleType(folder))
