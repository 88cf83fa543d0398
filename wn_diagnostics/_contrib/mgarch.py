"""pymgarch's and multiarch's multivariate GARCH fits, whitened by their covariances."""

from typing import Any

import numpy as np

from ..extend import DataError, ModelInfo, Residuals, get_residuals, register_model


def _whitened(
    errors: Any, cov: Any, names: Any, index: Any, label: str, dist: str, converged: bool
) -> Residuals:
    info = ModelInfo(
        label,
        distribution="Normal" if dist in ("norm", "normal", "gaussian") else dist,
        spec={"trend": None, "vol": label},
        converged=bool(converged),
    )
    note = "The estimation of the covariance model is ignored, so tests of ARCH are conservative."
    return get_residuals(
        Residuals(errors, names, index, notes=note, model=info), conditional_cov=cov
    )


def _pymgarch(fit: Any) -> Residuals:
    label = type(fit).__name__.removesuffix("Result")
    if label == "MGARCH":
        label, errors, dist = fit.model, fit.eps * fit.sigma, fit.dist
    elif label == "BEKK" or fit.filtered:
        raise DataError(
            f"This {label} result does not keep its returns. Pass them, less their mean, with "
            "conditional_cov=fit.conditional_covariances."
        )
    else:
        errors = fit.mset.resid @ fit.A.T if label == "GOGARCH" else fit.mset.resid
        dist = "its components'"
    converged = getattr(fit, "converged", True)
    return _whitened(
        errors, fit.conditional_covariances, fit.names, fit.index, label, dist, converged
    )


def _multiarch(fit: Any) -> Residuals:
    model, cov = fit.model, np.asarray(fit.conditional_covariance)
    if type(fit).__name__ == "GOGARCHResult":
        return _whitened(
            model.y - fit.mu, cov, model.columns, model.index, "GOGARCH", model.fspec.dist, True
        )
    return _whitened(
        fit.resid, cov, model.columns, model.index, model.model.upper(), model.dist, fit.converged
    )


def register_pymgarch() -> None:
    from pymgarch import BEKKResult, CopulaGARCHResult, GOGARCHResult, MGARCHResult

    for cls in (MGARCHResult, BEKKResult, CopulaGARCHResult, GOGARCHResult):
        register_model(cls, _pymgarch)


def register_multiarch() -> None:
    from multiarch import DCCResult, GOGARCHResult

    for cls in (DCCResult, GOGARCHResult):
        register_model(cls, _multiarch)
