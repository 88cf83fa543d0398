"""Joins the residuals of several univariate fits on the dates that they share."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import (
    Estimator,
    ModelInfo,
    Residuals,
    exog_per_equation,
    part_of,
    refit_of,
    regressors_of,
)
from ..._core.refit import Joined, Refit, block_diagonal, stack_gradients
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._tables.dates import check_order
from ..._utility.checks import counted, listing
from ..._utility.exceptions import DataError, SplicedDataWarning, UnsupportedInputError
from ..._utility.memory import check_memory
from ..._utility.notes import Note
from .alignment import check_dated, fiscal_warnings, row_number_warnings, shared_observations
from .specification import Member, joint_facts


@dataclass(frozen=True)
class _Panel(Estimator):
    records: list[Residuals]
    rows: list[Array]

    def regressors(self) -> Array:
        blocks = []
        n = len(self.rows[0])
        for residuals, kept in zip(self.records, self.rows, strict=True):
            block = regressors_of(residuals)
            block = np.ones((n, 1)) if block is None else block[kept]
            blocks.append(block if block.ndim == 3 else block[:, None])
        size = n * len(blocks) * sum(block.shape[-1] for block in blocks)
        check_memory(24 * size, "The LM test of this panel", 'Use method="adaptive"')
        return block_diagonal(blocks)

    def _parts(self, name: str, axis: int) -> list[Array] | None:
        parts = [part_of(residuals, name) for residuals in self.records]
        kept = [
            x.take(rows, axis) for x, rows in zip(parts, self.rows, strict=True) if x is not None
        ]
        return kept if len(kept) == len(parts) else None

    def variance_gradient(self) -> Array | None:
        return stack_gradients(x) if (x := self._parts("variance_gradient", 1)) else None

    def scores(self) -> Array | None:
        return stack_gradients(x) if (x := self._parts("scores", 1)) else None

    def normal_scores(self) -> Array | None:
        return np.hstack(x) if (x := self._parts("normal_scores", 0)) else None

    def location_and_scale(self) -> Array | None:
        return np.concatenate(x, -1) if (x := self._parts("location_and_scale", 1)) else None

    def quantiles(self, levels: Array) -> Array | None:
        each: list[Any] = [
            residuals.model.estimator.quantiles(levels) for residuals in self.records
        ]
        return None if any(x is None for x in each) else np.hstack(each)

    def refit(self, variance: bool) -> Refit | None:
        if not any(refit_of(residuals, variance) for residuals in self.records):
            return None
        members = [refit_of(x, variance) or Refit(x.values) for x in self.records]
        regressors = [
            np.ones_like(x.values) if x.regressors is None else x.regressors for x in self.records
        ]
        return Joined(members, self.rows, regressors)


def series_regressors(residuals: Residuals, j: int) -> Array | None:
    """Return the (n, d) regressors of series j, without building those of a whole panel."""
    panel = residuals.model.estimator
    if isinstance(panel, _Panel):
        own = series_regressors(panel.records[j], 0)
        return None if own is None else own[panel.rows[j]]
    regressors = regressors_of(residuals)
    return regressors if regressors is None or regressors.ndim == 2 else regressors[:, j]


def _checked(members: dict[Any, Residuals | None]) -> list[Residuals]:
    residual_sets = []
    for key, residuals in members.items():
        if residuals is None:
            raise UnsupportedInputError(
                f"The panel's entry {key!r} is not a supported fit. A panel holds univariate "
                "fitted models only."
            )
        if residuals.values.shape[1] != 1:
            raise UnsupportedInputError(
                f"The panel's fit {key!r} has several series, and a panel holds univariate "
                "fitted models only. For separate multivariate fits, such as VARs of repeated "
                "trials, wn.table(fits) tests each fit, and wn.screen(fits) tests each of their "
                "series with control of the false discovery rate."
            )
        check_order(residuals.index)
        if not residuals.index.is_unique:
            raise DataError(f"The panel's fit {key!r} has duplicate row labels. Make them unique.")
        residual_sets.append(residuals)
    return residual_sets


def _grouped_notes(names: list[str], residual_sets: list[Residuals]) -> list[str]:
    owners: dict[Any, list[str]] = {}
    for name, residuals in zip(names, residual_sets, strict=True):
        for note in residuals.notes:
            owners.setdefault(note, []).append(name)
    return [
        note if len(who) == len(names) else Note(f"{listing(who)}: {note}", note.kind)
        for note, who in owners.items()
    ]


def _warnings(residual_sets: list[Residuals], rows: list[Array]) -> tuple[Warning, ...]:
    problems = [problem for residuals in residual_sets for problem in residuals.model.warnings]
    problems += row_number_warnings(residual_sets) + fiscal_warnings(residual_sets)
    skipped = max(int(kept[-1] - kept[0] + 1 - len(kept)) for kept in rows)
    if skipped:
        problems.append(
            SplicedDataWarning(
                f"Aligning the fits removed up to {counted(skipped, 'observation')} from inside a "
                "sample, so lags across them are wrong. Fit the series on a common calendar."
            )
        )
    return tuple({str(problem): problem for problem in problems}.values())


def _member(key: Any, residuals: Residuals, kept: Array) -> ModelInfo:
    own = residuals.model.specification or Specification()
    spec = Member(own, key, len(residuals.index) - 1 - int(kept[-1]))
    return replace(residuals.model, specification=spec)


def _joint_model(
    keys: list[Any], names: list[str], residual_sets: list[Residuals], rows: list[Array]
) -> ModelInfo:
    models = [residuals.model for residuals in residual_sets]
    periods = {model.period for model in models} - {None}
    not_normal = [model.distribution for model in models if model.distribution != "Normal"]
    variance_params = []
    if all(model.has_variance for model in models):
        variance_params = [count for model in models for count in model.variance_params]
    return ModelInfo(
        label=f"panel of {counted(len(residual_sets), 'fit')}",
        fitted=any(model.fitted for model in models),
        order=max(model.order for model in models),
        lag_counts=sum((Counter(model.lag_counts) for model in models), Counter()),
        series_df=[residuals.model_df for residuals in residual_sets],
        period=periods.pop() if len(periods) == 1 else None,
        other_periods=tuple(sorted({k for model in models for k in model.other_periods})),
        distribution=not_normal[0] if not_normal else "Normal",
        warnings=_warnings(residual_sets, rows),
        variance_params=variance_params,
        estimator=_Panel(residual_sets, rows),
        family="panel",
        specification=joint_facts([model.specification for model in models]),
        members=dict(zip(names, map(_member, keys, residual_sets, rows), strict=True)),
        spec={"members": dict(zip(names, models, strict=True))},
        converged=all(model.converged for model in models),
        horizon=max(model.horizon for model in models),
        n_exog=max(map(exog_per_equation, residual_sets)),
    )


def join(members: dict[Any, Residuals | None], named: bool) -> Residuals:
    residual_sets = _checked(members)
    names = (
        [str(key) for key in members]
        if named
        else [residuals.names[0] for residuals in residual_sets]
    )
    if not named and len(set(names)) < len(names):
        names = [f"y{j + 1}" for j in range(len(names))]
    check_dated(names, residual_sets)
    rows = shared_observations(residual_sets)
    index = residual_sets[0].index
    if len(rows[0]) < len(index):
        index = index[rows[0]]
    notes = _grouped_notes(names, residual_sets)
    if any(len(residuals.index) > len(index) for residuals in residual_sets):
        aligned = f"The fits were aligned on their index; they share {len(index)} observations."
        notes.append(Note(aligned, "sample"))
    return Residuals(
        np.hstack(
            [residuals.values[kept] for residuals, kept in zip(residual_sets, rows, strict=True)]
        ),
        names=names,
        index=index,
        model_df=sum(residuals.model_df for residuals in residual_sets),
        notes=notes,
        model=_joint_model(list(members), names, residual_sets, rows),
    )
