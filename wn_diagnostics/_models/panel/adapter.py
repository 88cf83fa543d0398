"""Joins the residuals of several univariate fits on the dates that they share."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._numerics.linalg import Array
from ..._record import (
    Estimator,
    ModelInfo,
    Residuals,
    exog_per_equation,
    part_of,
    refit_of,
    regressors_of,
)
from ..._record.refit import Joined, Refit, block_diagonal, stack_gradients
from ..._record.specification import Specification
from ..._tables.dates import check_order
from ..._utility.checks import counted, listing
from ..._utility.exceptions import DataError, SplicedDataWarning, UnsupportedInputError
from ..._utility.memory import check_memory
from ..._utility.notes import Note
from .alignment import check_dated, fiscal_warnings, row_number_warnings, shared_rows
from .specification import Member, joint_facts


@dataclass(frozen=True)
class _Panel(Estimator):
    records: list[Residuals]
    rows: list[Array]

    def regressors(self) -> Array:
        blocks = []
        n = len(self.rows[0])
        for record, kept in zip(self.records, self.rows, strict=True):
            block = regressors_of(record)
            block = np.ones((n, 1)) if block is None else block[kept]
            blocks.append(block if block.ndim == 3 else block[:, None])
        size = n * len(blocks) * sum(block.shape[-1] for block in blocks)
        check_memory(24 * size, "The LM test of this panel", 'Use method="adaptive"')
        return block_diagonal(blocks)

    def _parts(self, name: str, axis: int) -> list[Array] | None:
        parts = [part_of(record, name) for record in self.records]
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
        each: list[Any] = [record.model.estimator.quantiles(levels) for record in self.records]
        return None if any(x is None for x in each) else np.hstack(each)

    def refit(self, variance: bool) -> Refit | None:
        if not any(refit_of(record, variance) for record in self.records):
            return None
        return Joined([refit_of(x, variance) or Refit(x.values) for x in self.records], self.rows)


def series_regressors(residuals: Residuals, j: int) -> Array | None:
    """Return the (n, d) regressors of series j, without building those of a whole panel."""
    panel = residuals.model.estimator
    if isinstance(panel, _Panel):
        own = series_regressors(panel.records[j], 0)
        return None if own is None else own[panel.rows[j]]
    regressors = regressors_of(residuals)
    return regressors if regressors is None or regressors.ndim == 2 else regressors[:, j]


def _checked(members: dict[Any, Residuals | None]) -> list[Residuals]:
    records = []
    for key, record in members.items():
        if record is None:
            raise UnsupportedInputError(
                f"The panel's entry {key!r} is not a supported fit. A panel holds univariate "
                "fitted models only."
            )
        if record.values.shape[1] != 1:
            raise UnsupportedInputError(
                f"The panel's fit {key!r} has several series, and a panel holds univariate "
                "fitted models only. For separate multivariate fits, such as VARs of repeated "
                "trials, wn.table(fits) tests each fit, and wn.screen(fits) tests each of their "
                "series with control of the false discovery rate."
            )
        check_order(record.index)
        if not record.index.is_unique:
            raise DataError(f"The panel's fit {key!r} has duplicate row labels. Make them unique.")
        records.append(record)
    return records


def _grouped_notes(names: list[str], records: list[Residuals]) -> list[str]:
    owners: dict[Any, list[str]] = {}
    for name, record in zip(names, records, strict=True):
        for note in record.notes:
            owners.setdefault(note, []).append(name)
    return [
        note if len(who) == len(names) else Note(f"{listing(who)}: {note}", note.kind)
        for note, who in owners.items()
    ]


def _warnings(records: list[Residuals], rows: list[Array]) -> tuple[Warning, ...]:
    problems = [problem for record in records for problem in record.model.warnings]
    problems += row_number_warnings(records) + fiscal_warnings(records)
    skipped = max(int(kept[-1] - kept[0] + 1 - len(kept)) for kept in rows)
    if skipped:
        problems.append(
            SplicedDataWarning(
                f"Aligning the fits removed up to {counted(skipped, 'observation')} from inside a "
                "sample, so lags across them are wrong. Fit the series on a common calendar."
            )
        )
    return tuple({str(problem): problem for problem in problems}.values())


def _member(key: Any, record: Residuals, kept: Array) -> ModelInfo:
    own = record.model.specification or Specification()
    described = Member(own, key, len(record.index) - 1 - int(kept[-1]))
    return replace(record.model, specification=described)


def _joint_model(
    keys: list[Any], names: list[str], records: list[Residuals], rows: list[Array]
) -> ModelInfo:
    models = [record.model for record in records]
    periods = {model.period for model in models} - {None}
    not_normal = [model.distribution for model in models if model.distribution != "Normal"]
    variance_params = []
    if all(model.has_variance for model in models):
        variance_params = [count for model in models for count in model.variance_params]
    return ModelInfo(
        label=f"panel of {counted(len(records), 'fit')}",
        fitted=any(model.fitted for model in models),
        order=max(model.order for model in models),
        lag_counts=sum((Counter(model.lag_counts) for model in models), Counter()),
        series_df=[record.model_df for record in records],
        period=periods.pop() if len(periods) == 1 else None,
        other_periods=tuple(sorted({k for model in models for k in model.other_periods})),
        distribution=not_normal[0] if not_normal else "Normal",
        warnings=_warnings(records, rows),
        variance_params=variance_params,
        estimator=_Panel(records, rows),
        family="panel",
        specification=joint_facts([model.specification for model in models]),
        members=dict(zip(names, map(_member, keys, records, rows), strict=True)),
        spec={"members": dict(zip(names, models, strict=True))},
        converged=all(model.converged for model in models),
        horizon=max(model.horizon for model in models),
        n_exog=max(map(exog_per_equation, records)),
    )


def join(members: dict[Any, Residuals | None], named: bool) -> Residuals:
    records = _checked(members)
    names = [str(key) for key in members] if named else [record.names[0] for record in records]
    if not named and len(set(names)) < len(names):
        names = [f"y{j + 1}" for j in range(len(names))]
    check_dated(names, records)
    rows = shared_rows(records)
    index = records[0].index
    if len(rows[0]) < len(index):
        index = index[rows[0]]
    notes = _grouped_notes(names, records)
    if any(len(record.index) > len(index) for record in records):
        aligned = f"The fits were aligned on their index; they share {len(index)} observations."
        notes.append(Note(aligned, "sample"))
    return Residuals(
        np.hstack([record.values[kept] for record, kept in zip(records, rows, strict=True)]),
        names=names,
        index=index,
        model_df=sum(record.model_df for record in records),
        notes=notes,
        model=_joint_model(list(members), names, records, rows),
    )
