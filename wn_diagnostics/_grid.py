"""One table of several models, tests and lags."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._api import find_test
from ._checks import check_between, check_choice, check_int, check_rng
from ._diagnosis.compare import named
from ._engine import CALIBRATIONS, evaluate, offered
from ._exceptions import (
    CalibrationWarning,
    DataError,
    OptionError,
    ResourceLimitError,
    SingleLagError,
    UnsupportedInputError,
)
from ._methods.base import job_of
from ._notes import warn
from ._plan.plan import Settings
from ._prepare import Checked, get_residuals
from ._report.summary import (
    Block,
    Printable,
    Summary,
    format_df,
    format_number,
    format_pvalue,
    latex_text,
    spreadsheet_safe,
)
from ._result import TestResult
from ._stored import Stored

Cell = tuple[str, str, int | None, TestResult | str]
"""The model, the method, the lags asked for, and the result or why there is none."""


def _doubts(result: TestResult) -> list[str]:
    return [note.partition(": ")[2] for note in result.notes if note.is_warning]


@dataclass(frozen=True, eq=False, repr=False)
class Table(Stored, Printable):
    """What `table` returns. It is picklable.

    Examples
    --------
    >>> wn.table({"VAR(2)": var_fit}, ["hosking"], [12]).to_frame()["df"].tolist()
    [90]
    """

    _cells: tuple[Cell, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each model, method and number of lags.

        Where a test does not apply, its figures are missing and ``note`` says why. ``doubtful``
        marks a result that came with a warning, which ``note`` then repeats.
        """
        rows = []
        for model, method, nlags, result in self._cells:
            row: dict[str, Any] = {"model": model, "method": method, "nlags": nlags}
            if isinstance(result, str):
                row |= {"doubtful": False, "note": result}
            else:
                row |= {
                    key: getattr(result, key)
                    for key in ("nlags", "statistic", "df", "pvalue", "calibration")
                }
                row |= {"doubtful": bool(_doubts(result)), "note": " ".join(_doubts(result))}
            rows.append(row)
        columns = "model method nlags statistic df pvalue calibration doubtful note"
        return pd.DataFrame(rows, columns=columns.split())

    def _layout(self) -> tuple[list[str], list[list[list[str]]], list[str]]:
        """The models; each row as its test, lags and, by model, figures and mark; the footnotes."""
        models = list(dict.fromkeys(cell[0] for cell in self._cells))
        reasons: list[str] = []
        rows: dict[Any, dict[str, Any]] = {}
        for model, method, nlags, result in self._cells:
            reason = result if isinstance(result, str) else " ".join(_doubts(result))
            reason = reason and ("Not applicable. " if isinstance(result, str) else "") + reason
            reasons += [reason] * bool(reason and reason not in reasons)
            figures, title, lags = ["-"] * 3, method, nlags
            if not isinstance(result, str):
                figures = [
                    format_number(result.statistic),
                    format_df(result.df),
                    format_pvalue(result.pvalue),
                ]
                title, lags = result.title, result.nlags
            row = rows.setdefault((method, nlags), {"title": method, "lags": {}, "cells": {}})
            row["title"] = title if title != method else row["title"]
            row["lags"] |= {str(lags): None} if lags else {}
            row["cells"][model] = [*figures, str(reasons.index(reason) + 1) if reason else ""]
        lines = [
            [
                [re.sub(r" (portmanteau )?test\b", "", row["title"]), "/".join(row["lags"]) or "-"],
                *(row["cells"][model] for model in models),
            ]
            for row in rows.values()
        ]
        drawn = {
            (r.method, r.calibration): None
            for *_, r in self._cells
            if not isinstance(r, str) and r.n_resamples
        }
        notes = [f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)]
        if drawn:
            notes.append(f"P-values from draws: {', '.join(f'{m} ({c})' for m, c in drawn)}.")
        return models, lines, notes

    def summary(self) -> Summary:
        """Return the table in the form that results and reports share."""
        models, lines, notes = self._layout()
        header = ["Test", "Lags", *(x for model in models for x in (model, "df", "p-value"))]
        rows = [
            [
                *lead,
                *(
                    x
                    for value, df, p, mark in cells
                    for x in (value, df, p + f" [{mark}]" * bool(mark))
                ),
            ]
            for lead, *cells in lines
        ]
        return Summary(
            "Residual tests", [Block([], header, rows, 1), *[Block(notes)] * bool(notes)]
        )

    def as_text(self) -> str:
        """Return plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return self.summary().as_html()

    def as_csv(self) -> str:
        """Return `to_frame` as CSV. Text that a spreadsheet would run gets an apostrophe."""
        return (
            self.to_frame()
            .map(lambda x: spreadsheet_safe(x) if isinstance(x, str) else x)
            .to_csv(index=False, lineterminator="\n")
        )

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return a LaTeX table, which needs the booktabs package.

        Each model has a column of statistics and one of p-values.

        Parameters
        ----------
        caption : str, optional
            Plain text.
        label : str, optional
            The key for references, such as "tab:residuals".
        """
        if label is not None and not re.fullmatch(r"[\w:./ -]+", label, re.ASCII):
            raise OptionError(f"label may hold only letters, digits and :._/-; got {label!r}.")
        models, lines, notes = self._layout()
        out = [r"\begin{table}[htbp]", r"\centering\small"]
        out += [rf"\caption{{{latex_text(caption)}}}"] if caption is not None else []
        out += [rf"\label{{{label}}}"] if label is not None else []
        out += [r"\smallskip"] if caption is not None else []
        out += [
            r"\setlength{\tabcolsep}{4pt}",
            rf"\begin{{tabular}}{{lr{'rr@{}l' * len(models)}}}",
            r"\toprule",
        ]
        spans = (rf"\multicolumn{{3}}{{c}}{{{latex_text(model)}}}" for model in models)
        out.append(" & ".join(["", "", *spans]) + r" \\")
        out.append(
            "".join(rf"\cmidrule(lr){{{3 * j + 3}-{3 * j + 5}}}" for j in range(len(models)))
        )
        out += [
            " & ".join(["Test", "Lags", *["Statistic", "$p$", ""] * len(models)]) + r" \\",
            r"\midrule",
        ]
        for lead, *cells in lines:
            row = list(map(latex_text, lead))
            for value, _, p, mark in cells:
                p = "$<$0.001" if "e" in p else p
                row += [
                    *("--" if x == "-" else x.replace("-", "$-$") for x in (value, p)),
                    f"$^{{{mark}}}$" * bool(mark),
                ]
            out.append(" & ".join(row) + r" \\")
        out += [r"\bottomrule", r"\end{tabular}"]
        if notes:
            out += [r"\par\smallskip\begin{minipage}{\linewidth}\footnotesize"]
            out += [latex_text(note) + r"\par" for note in notes] + [r"\end{minipage}"]
        return "\n".join([*out, r"\end{table}"])


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple | range | np.ndarray) else [items]


def table(
    models: Any,
    methods: str | Sequence[Any] = "adaptive",
    nlags: int | Sequence[int] | None = None,
    *,
    signif: float = 0.05,
    calibration: str | None = None,
    n_resamples: int | None = None,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    missing: str = "raise",
) -> Table:
    """Run several tests, at several lags, on several models.

    A test that does not apply to a model says why in a footnote. So does one whose calibration
    is doubtful, in place of the `CalibrationWarning`.

    Parameters
    ----------
    models : dict, list or one model
        Anything that `test_whiteness` takes, by name. The members of a list are numbered.
    methods : str or sequence
        Names of tests, or pairs of a name and a dict of its options.
    nlags : int or sequence of int, optional
        By default each test's own. A test without lags appears once.
    calibration : str, optional
        Used by every test that has it; the others keep their default.
    signif, n_resamples, rng, n_jobs, progress, missing
        See `test_whiteness`. With an integer `rng`, each cell equals that call with that seed.

    Returns
    -------
    Table

    Examples
    --------
    >>> grid = wn.table({"raw": macro, "VAR(2)": var_fit}, ["hosking", "lm"], [4, 12])
    >>> grid.to_frame().shape[0], "toprule" in grid.as_latex(caption="Tests", label="tab:tests")
    (8, True)
    """
    several = isinstance(models, Mapping | list | tuple)
    models = named(models if several else [models], "table")
    lags = [k if k is None else check_int("nlags", k) for k in _listed(nlags)]
    pairs = [each if isinstance(each, tuple | list) else (each, {}) for each in _listed(methods)]
    tests = [(find_test(method), options) for method, options in pairs]
    if not lags or not tests:
        raise OptionError("methods and nlags must each have at least one entry.")
    if calibration is not None:
        check_choice("calibration", calibration, CALIBRATIONS)
    check_rng(rng)
    settings = Settings(
        check_between("signif", signif, 0, 1), None, n_resamples, rng, n_jobs, progress
    )
    records = {name: get_residuals(model, missing=missing) for name, model in models.items()}
    cells: list[Cell] = []
    for test, options in tests:
        method = test.method + "".join(f", {key}={value!r}" for key, value in options.items())
        for nlags in dict.fromkeys(lags):
            lag_free = False
            for name, record in records.items():
                result: TestResult | str
                try:
                    data = record if options else Checked(record)
                    job = job_of(test(data, nlags, missing=missing, **options))
                    lag_free, how = (
                        not job.nlags,
                        calibration if calibration in offered(job) else None,
                    )
                    result, problems = evaluate(job, settings._replace(calibration=how))
                    warn(w for w in problems if type(w) is not CalibrationWarning)
                except (
                    DataError,
                    ResourceLimitError,
                    UnsupportedInputError,
                    SingleLagError,
                ) as error:
                    result = str(error)
                cells.append((name, method, nlags, result))
            if lag_free:
                cells[-len(records) :] = [(a, b, None, d) for a, b, _, d in cells[-len(records) :]]
                break
    return Table(tuple(cells))
