"""Several models side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import check_rng
from .._exceptions import DataError, UnsupportedInputError
from .._methods.adaptive import AdaptiveTest
from .._models import criteria
from .._prepare import get_residuals
from .._residuals import Residuals
from .advice import member
from .battery import diagnose
from .report import Comparison


def named(models: Any, caller: str) -> dict[str, Any]:
    if isinstance(models, list | tuple):
        models = {f"model {number}": model for number, model in enumerate(models, 1)}
    if not isinstance(models, Mapping) or not models:
        raise UnsupportedInputError(
            f'{caller} takes a dict of models by name, such as {{"VAR(1)": fit1, "VAR(2)": fit2}}.'
        )
    if len(set(map(str, models))) < len(models):
        raise DataError("Two models have names that print alike. Give each its own.")
    return {str(name): model for name, model in models.items()}


def _data(record: Residuals) -> Any:
    data: list[Any] = [
        model.endog for model in record.model.spec.get("members", {0: record.model}).values()
    ]
    return (
        None
        if any(x is None for x in data)
        else np.concatenate([np.ravel(x).astype(float) for x in data])
    )


def _fits(models: dict[str, Any], records: dict[str, Residuals]) -> dict[str, dict[str, Any]]:
    # statsmodels gives a VAR's criteria per row, which suits a comparison of VARs only.
    per_row = all(record.model.family in ("VAR", "data") for record in records.values())
    found = {name: criteria(model, per_row) for name, model in models.items()}
    data = [_data(records[name]) for name in found if found[name]]
    shared = all(x is not None and np.array_equal(x, data[0], equal_nan=True) for x in data)
    for name, record in records.items():
        found[name] = found[name] if shared else {}
        each: list[Any] = [
            member(record, series).spec.get("persistence") for series in record.names
        ]
        if None not in each:
            found[name]["persistence"] = max(each)
        found[name]["converged"] = record.model.converged
    return found


def compare(
    models: Mapping[Any, Any] | Sequence[Any],
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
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
    signif, rng, **options
        See `diagnose`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> table = wn.compare({"raw": macro, "VAR(2)": var_fit}, rng=0).to_frame()
    >>> table["model_df"].tolist()
    [0, 18]
    """
    models, missing = named(models, "compare"), options.get("missing", "raise")
    records = {name: get_residuals(model, missing=missing) for name, model in models.items()}
    if nlags is None:
        usual = {AdaptiveTest(record, missing=missing)._nlags for record in records.values()}
        nlags = max(usual) if len(usual) > 1 else None
    seed = int(check_rng(rng).integers(2**63))
    reports = {name: diagnose(x, nlags, signif, seed, **options) for name, x in records.items()}
    return Comparison(reports, _fits(models, records))
