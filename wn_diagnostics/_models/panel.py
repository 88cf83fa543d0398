"""Several univariate fits, tested jointly on the rows they share."""

from collections import Counter
from typing import Any

import numpy as np

from .._calibration.refit import Joined, Refit, block_diagonal, stack_gradients
from .._checks import counted, listing
from .._exceptions import DataError, SplicedDataWarning, UnsupportedInputError
from .._memory import require
from .._numerics.linalg import Array
from .._residuals import ModelFacts, Residuals, refit_of, regressors_of
from .tables import check_order


def _checked(members: dict[Any, Residuals | None]) -> list[Residuals]:
    records = []
    for key, record in members.items():
        if record is None or record.values.shape[1] != 1:
            problem = "is not a supported fit" if record is None else "has several series"
            raise UnsupportedInputError(
                f"Panel member {key!r} {problem}. A panel holds univariate fitted models only."
            )
        check_order(record.index)
        if not record.index.is_unique:
            raise DataError(f"Panel member {key!r} has duplicate row labels. Make them unique.")
        records.append(record)
    return records


def _grouped_notes(names: list[str], records: list[Residuals]) -> list[str]:
    owners: dict[str, list[str]] = {}
    for name, record in zip(names, records, strict=True):
        for note in record.notes:
            owners.setdefault(note, []).append(name)
    return [
        note if len(who) == len(names) else f"{listing(who)}: {note}"
        for note, who in owners.items()
    ]


def join(members: dict[Any, Residuals | None], named: bool) -> Residuals:
    records = _checked(members)
    names = [str(key) for key in members] if named else [record.names[0] for record in records]
    if not named and len(set(names)) < len(names):
        names = [f"y{j + 1}" for j in range(len(names))]

    index = records[0].index
    for record in records[1:]:
        if not record.index.equals(index):
            index = index[index.isin(record.index)]
    if not len(index):
        raise DataError(
            "The fits have no rows in common. Fit them to pandas Series with the same kind of "
            "index and overlapping dates."
        )
    rows = [record.index.get_indexer(index) for record in records]
    facts = [record._facts for record in records]
    problems = [problem for each in facts for problem in each.warnings]
    notes = _grouped_notes(names, records)
    if any(len(record.index) > len(index) for record in records):
        notes.append(f"The fits were aligned on their index; they share {len(index)} rows.")
    if any((np.diff(kept) < 0).any() for kept in rows):
        raise DataError("The fits order their rows differently. Sort them with sort_index().")
    skipped = max(int(kept[-1] - kept[0] + 1 - len(kept)) for kept in rows)
    if skipped:
        problems.append(
            SplicedDataWarning(
                f"Aligning the fits removed up to {counted(skipped, 'row')} from inside a "
                "sample, so lags across them are wrong. Fit the series on a common calendar."
            )
        )

    def regressors() -> Array:
        blocks = []
        for record, kept in zip(records, rows, strict=True):
            own = regressors_of(record)
            own = np.ones((len(index), 1)) if own is None else own[kept]
            blocks.append(own if own.ndim == 3 else own[:, None])
        size = len(index) * len(blocks) * sum(block.shape[-1] for block in blocks)
        require(24 * size, "The LM test of this panel", 'Use method="adaptive"')
        return block_diagonal(blocks)

    def refit(variance: bool) -> Refit | None:
        refits = [refit_of(record, variance) for record in records]
        if not any(refits):
            return None
        return Joined([r or Refit(x.values) for r, x in zip(refits, records, strict=True)], rows)

    gradients = [each.variance_gradient for each in facts if each.variance_gradient]

    def gradient() -> Array:
        return stack_gradients([g()[:, kept] for g, kept in zip(gradients, rows, strict=True)])

    periods = {each.period for each in facts} - {None}
    return Residuals(
        np.hstack([record.values[kept] for record, kept in zip(records, rows, strict=True)]),
        names=names,
        index=index,
        model_df=sum(record.model_df for record in records),
        notes=notes,
        _facts=ModelFacts(
            label=f"panel of {counted(len(records), 'fit')}",
            fitted=any(each.fitted for each in facts),
            order=max(each.order for each in facts),
            lag_counts=sum((Counter(each.lag_counts) for each in facts), Counter()),
            series_df=[record.model_df for record in records],
            period=periods.pop() if len(periods) == 1 else None,
            distribution=next(
                (f.distribution for f in facts if f.distribution != "Normal"), "Normal"
            ),
            warnings=tuple({str(problem): problem for problem in problems}.values()),
            regressors=regressors,
            variance_gradient=gradient if len(gradients) == len(records) else None,
            variance_params=[count for each in facts for count in each.variance_params],
            refit=refit,
        ),
    )
