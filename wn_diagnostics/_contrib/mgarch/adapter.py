"""Reads the fits of pymgarch and multiarch, standardizing by the conditional covariances."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...extend import DataError, ModelInfo, Residuals, Specification, get_residuals, register_model

NORMAL = ("norm", "normal", "gaussian")
IGNORED = "The estimation of the covariance model is ignored, so tests of ARCH are conservative."


def _info(label: str, dist: str, has_mean: bool, converged: bool) -> ModelInfo:
    return ModelInfo(
        label,
        distribution="Normal" if dist in NORMAL else dist,
        spec={"trend": None if has_mean else "n", "vol": label},
        specification=Specification(has_constant=has_mean, conditional_covariance="fitted"),
        converged=bool(converged),
    )


def _whitened(errors: Any, cov: Any, names: Any, index: Any, info: ModelInfo) -> Residuals:
    residuals = Residuals(errors, names, index, notes=IGNORED, model=info)
    return get_residuals(residuals, conditional_cov=cov)


def _pymgarch(fit: Any) -> Residuals:
    label = type(fit).__name__.removesuffix("Result")
    if label != "MGARCH" and (label == "BEKK" or fit.filtered):
        raise DataError(
            f"This {label} result does not store its returns. Pass the demeaned returns instead, "
            "with conditional_cov=fit.conditional_covariances."
        )
    margins = [] if fit.mset is None else fit.mset.results
    has_mean = all(margin.model.num_params for margin in margins)
    converged = getattr(fit, "converged", True)
    converged &= all(get_residuals(margin).model.converged for margin in margins)
    if label == "MGARCH":
        errors = fit.eps * fit.sigma
        dists = [fit.dist, *(margin.model.distribution.name.lower() for margin in margins)]
        dist = next((name for name in dists if name not in NORMAL), "normal")
        info = _info(fit.model, dist, has_mean, converged)
    elif label == "GOGARCH":
        errors = fit.mset.resid @ fit.A.T
        # GO-GARCH always demeans the returns before it extracts the factors.
        info = _info(label, "its components'", True, converged and fit.ica_converged)
    else:
        errors = fit.mset.resid
        info = _info(label, "its components'", has_mean, converged)
    # A GO-GARCH's arch fits are those of its factors, and not of the series.
    if margins and label != "GOGARCH":
        info = replace(info, spec={**info.spec, "margins": margins})
    return _whitened(errors, fit.conditional_covariances, fit.names, fit.index, info)


def _multiarch(fit: Any) -> Residuals:
    model = fit.model
    if type(fit).__name__ == "GOGARCHResult":
        errors = model.y - fit.mu
        converged = all(getattr(factor, "converged", True) for factor in fit.fits)
        info = _info("GOGARCH", model.fspec.dist, model.mean != "zero", converged)
    else:
        errors = fit.resid
        # The margins may be normal where the joint distribution is not.
        dist = "t" if "t" in (model.dist, model.corr_dist, model.copula) else model.dist
        info = _info(model.model.upper(), dist, model.uspec.mean != "zero", fit.converged)
    cov = np.asarray(fit.conditional_covariance)
    return _whitened(errors, cov, model.columns, model.index, info)


def register_pymgarch() -> None:
    from pymgarch import BEKKResult, CopulaGARCHResult, GOGARCHResult, MGARCHResult

    for cls in (MGARCHResult, BEKKResult, CopulaGARCHResult, GOGARCHResult):
        register_model(cls, _pymgarch)


def register_multiarch() -> None:
    from multiarch import DCCResult, GOGARCHResult

    for cls in (DCCResult, GOGARCHResult):
        register_model(cls, _multiarch)
