"""Reads the residuals of statsmodels' VAR, SVAR and VECM."""

from functools import partial
from typing import Any

import numpy as np
from statsmodels.tsa.vector_ar.var_model import VARResults
from statsmodels.tsa.vector_ar.vecm import VECMResults

from ..._core import ModelInfo, Residuals
from ..shared.least_squares import LeastSquares
from ..shared.reading import (
    MeanOnly,
    check_inexact,
    labels,
    presample_notes,
    splice_warnings,
    with_exact_zeros,
)
from .identities import check_no_identity
from .reading import check_reordering, long_run_warnings
from .refit import ReducedRank
from .specification import describe_var, describe_vecm, residuals_of


def _var(results: Any) -> Residuals:
    check_reordering(results)
    names = list(results.names)
    resid = np.asarray(results.resid)
    design = np.asarray(results.endog_lagged)
    n, p = resid.shape
    order = int(results.k_ar)
    fixed = design.shape[1] - order * p
    y = np.asarray(results.endog)
    coefs = np.asarray(results.params)[fixed:]
    check_inexact(resid, y, names)
    resid = with_exact_zeros(resid, y)
    if order:
        check_no_identity(y, names)
    return Residuals(
        resid,
        names=names,
        index=labels(results.model, n)["index"],
        model_df=p * p * order,
        regressors=design,
        notes=presample_notes(order),
        model=ModelInfo(
            label=f"{type(results.model).__name__}({order})",
            order=order,
            lag_counts=dict.fromkeys(range(1, order + 1), p * p),
            family="VAR",
            specification=describe_var(results),
            spec={"trend": getattr(results, "trend", "c" if fixed else "n")},
            endog=y,
            response=y[order:],
            coefs=coefs,
            warnings=splice_warnings(results.model),
            estimator=MeanOnly(partial(LeastSquares, y, resid, design[:, :fixed], coefs)),
        ),
    )


def _vecm(results: Any) -> Residuals:
    resid = residuals_of(results)
    n, p = resid.shape
    order = int(results.k_ar)
    rank = int(results.coint_rank)
    check_inexact(resid, results.y_all.T, results.model.endog_names)
    resid = with_exact_zeros(resid, results.y_all.T)
    check_no_identity(results.y_all.T, results.model.endog_names)
    levels = results._y_lag1.T
    short_run = results._delta_x.T
    beta = np.vstack([results.beta, results.det_coef_coint])
    coefs = np.vstack([matrix.T for matrix in results.var_rep])
    fixed = short_run[:, p * (order - 1) :]
    refit = partial(ReducedRank, results.y_all.T, resid, fixed, coefs, beta, levels[:, p:])
    return Residuals(
        resid,
        **labels(results.model, n),
        model_df=p * p * (order - 1) + p * rank,
        regressors=np.hstack([levels @ beta, short_run]),
        notes=presample_notes(order),
        model=ModelInfo(
            label=f"VECM({order - 1}), rank {rank}",
            order=order,
            lag_counts=dict.fromkeys(range(1, order), p * p),
            family="VECM",
            specification=describe_vecm(results),
            spec={"trend": results.deterministic},
            endog=results.y_all.T,
            response=np.diff(results.y_all.T, axis=0)[-n:],
            period=results.seasons or None,
            warnings=splice_warnings(results.model) + long_run_warnings(results.model),
            estimator=MeanOnly(refit),
        ),
    )


ADAPTERS = {VARResults: _var, VECMResults: _vecm}
