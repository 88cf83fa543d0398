"""Defines `compare`, which diagnoses several models side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core import Residuals
from .._methods.adaptive import AdaptiveTest
from .._methods.base import job_of
from .._models import criteria_of
from .._models.prepare import get_residuals
from .._numerics.linalg import Array
from .._utility.checks import check_rng, seed_of, seeded
from .._utility.exceptions import DataError, UnsupportedInputError
from .._utility.keywords import DiagnosisCalibration, Missing
from .advice import model_of, specification_of
from .battery import diagnose
from .comparison import Comparison


def named(models: Any, caller: str) -> dict[str, Any]:
    """Return the models as a dict by name. The members of a list are numbered."""
    if isinstance(models, list | tuple):
        models = {f"model {number}": model for number, model in enumerate(models, 1)}
    if not isinstance(models, Mapping) or not models:
        raise UnsupportedInputError(
            f'{caller} takes a dict of models by name, such as {{"VAR(1)": fit1, "VAR(2)": fit2}}.'
        )
    if len(set(map(str, models))) < len(models):
        raise DataError("Two models have the same name when printed. Give each a different name.")
    return {str(name): model for name, model in models.items()}


def _data(residuals: Residuals) -> Array | None:
    """Return all the values to which the model, or the models of a panel, were fitted."""
    models = residuals.model.members.values() or [residuals.model]
    # A system is flattened series by series, so that it matches a panel of the same series.
    series = [np.ravel(model.endog, order="F") for model in models if model.endog is not None]
    return np.concatenate(series).astype(float) if len(series) == len(models) else None


def _figures(
    models: dict[str, Any], residual_sets: dict[str, Residuals]
) -> dict[str, dict[str, Any]]:
    """Return, by model, its persistence, whether it converged, and its measures of fit.

    The log likelihood, AIC and BIC are included only if the models were fitted to the same data.
    """
    found = criteria_of(models)
    data: list[Any] = [_data(residual_sets[name]) for name in found if found[name]]
    is_shared = all(x is not None and np.array_equal(x, data[0], equal_nan=True) for x in data)
    for name, residuals in residual_sets.items():
        figures: dict[str, Any] = found[name] if is_shared else {}
        spec = [specification_of(model_of(residuals, series)) for series in residuals.names]
        persistence = [each.persistence for each in spec if each.persistence is not None]
        if len(persistence) == len(spec):
            figures["persistence"] = max(persistence)
        found[name] = figures | {"converged": residuals.model.converged}
    return found


def compare(
    models: Mapping[Any, Any] | Sequence[Any],
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    *,
    missing: Missing = "raise",
    calibration: DiagnosisCalibration | None = None,
    **options: Any,
) -> Comparison:
    """Diagnose candidate models side by side, over the same lags.

    The log likelihood, AIC and BIC are shown where the models were fitted to the same data, and
    the persistence for volatility models. A fit that did not converge is marked.

    Parameters
    ----------
    models : dict or list
        Anything that `diagnose` takes, by name. The members of a list are numbered.
    nlags : int, optional
        The default is the largest of the models' defaults.
    signif, rng, missing, calibration, **options
        See `diagnose`.

    Returns
    -------
    Comparison

    Raises
    ------
    UnsupportedInputError
        If `models` is not a dict or list.

    See Also
    --------
    diagnose : One model.
    table : Chosen tests of several models, for a paper.

    Examples
    --------
    >>> y = wn.simulation.autoregression([0.4, 0.4], np.random.default_rng(0).normal(size=300))
    >>> fits = {f"AR({k})": sm.tsa.AutoReg(y, k).fit() for k in (1, 2)}
    >>> (wn.compare(fits, rng=0).to_frame()["serial"] < 0.05).tolist()
    [True, False]
    """
    models = named(models, "compare")
    options.update(missing=missing, calibration=calibration)
    residual_sets = {name: get_residuals(model, missing=missing) for name, model in models.items()}
    if nlags is None:
        usual = {
            job_of(AdaptiveTest(each, missing=missing)).nlags for each in residual_sets.values()
        }
        nlags = max(usual) if len(usual) > 1 else None
    seed = seed_of(seeded(rng))
    if seed is None:
        seed = int(check_rng(rng).integers(2**63))
    reports = {
        name: diagnose(x, nlags, signif, seed, **options) for name, x in residual_sets.items()
    }
    return Comparison(reports, _figures(models, residual_sets))
