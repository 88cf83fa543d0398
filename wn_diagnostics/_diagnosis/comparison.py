"""Defines `Comparison`, which `compare` returns, and prints it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._report.summary import Block, Printable, Summary, format_number, seed_notes
from .._utility.notes import Note
from .._utility.stored import Stored
from .report import TITLES, Report, Section, labelled_verdict, pvalue_text, serial_result

FIGURES = {"loglike": "Log likelihood", "aic": "AIC", "bic": "BIC", "persistence": "Persistence"}


def _starred(section: Section) -> str:
    return pvalue_text(section) + ("*" if section.status == "fail" else "")


def _finding_and_action(model: str, report: Report) -> Block:
    parts = labelled_verdict(report)
    failed = [parts["Finding"]] if report.advice is not None else []
    # The impact is left to the model's own report.
    labelled = [(label, text) for label, text in parts.items() if label != "Impact"]
    return Block([model], labelled=labelled, failed_lines=failed)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored, Printable):
    """What `compare` returns. It is picklable.

    Attributes
    ----------
    reports : dict
        The `Report` of each model, by name.

    See Also
    --------
    compare : Makes one.

    Examples
    --------
    >>> y = wn.simulation.autoregression([0.5], np.random.default_rng(0).normal(size=200))
    >>> comparison = wn.compare({"raw": y, "AR(1)": sm.tsa.AutoReg(y, 1).fit()}, rng=0)
    >>> comparison.reports["raw"]["serial"].status
    'fail'
    """

    reports: dict[str, Report]
    _fits: dict[str, dict[str, Any]] | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each model, with the p-value of each section that applies.

        The columns ``loglike``, ``aic``, ``bic`` and ``persistence`` are there where they apply.
        """
        rows = [
            {"nobs": serial_result(report).nobs, "model_df": serial_result(report).model_df}
            | {name: report[name].pvalue for name in self._tested()}
            | {"verdict": report.verdict}
            | (self._fits or {}).get(model, {})
            for model, report in self.reports.items()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.reports), name="model"))

    def _tested(self) -> list[str]:
        reports = self.reports.values()
        tested = {s.name for report in reports for s in report.sections if s.pvalue is not None}
        return [name for name in TITLES if name in tested]

    def _rows(self) -> list[list[str]]:
        fits = (self._fits or {}).values()
        reports = self.reports.values()
        rows = [
            ["Observations", *(str(serial_result(report).nobs) for report in reports)],
            [
                "AR and MA coefficients",
                *(str(serial_result(report).model_df) for report in reports),
            ],
        ]
        for key, title in FIGURES.items():
            if any(key in fit for fit in fits):
                rows.append([title, *(format_number(x[key]) if key in x else "-" for x in fits)])
        for name in self._tested():
            rows.append([TITLES[name], *(_starred(report[name]) for report in reports)])
        return rows

    def summary(self) -> Summary:
        """Return the comparison as a table that prints as text, HTML, LaTeX or CSV."""
        first = next(iter(self.reports.values()))
        fits = self._fits or {}
        failed = [name for name, fit in fits.items() if not fit["converged"]]
        header = ["", *(f"{name} (!)" if name in failed else name for name in self.reports)]
        lead = (
            "The table gives the p-value of each check, and * marks a rejection at the "
            f"{100 * first.signif:g}% level. "
            f"Serial correlation is tested up to lag {serial_result(first).nlags}."
        )
        if failed:
            lead += " (!) marks a fit that did not converge."
        compared = [self.reports[name] for name, fit in fits.items() if "loglike" in fit]
        if len({serial_result(report).nobs for report in compared}) > 1:
            lead += (
                " The likelihoods cover different numbers of observations, so compare them with "
                "care."
            )
        rows = self._rows()
        rejections = [
            (i, j)
            for i, row in enumerate(rows)
            for j, cell in enumerate(row)
            if j and cell.endswith("*")
        ]
        warned = [
            Note(f"{note.kind}: {model}: {note.removeprefix(f'{note.kind}: ')}", note.kind)
            for model, report in self.reports.items()
            for note in report.notes
            if note.is_warning
        ]
        blocks = [Block([lead], header, rows, 1, failed_cells=rejections)]
        blocks += [_finding_and_action(model, report) for model, report in self.reports.items()]
        seeds = seed_notes(report.seed for report in self.reports.values())
        return Summary("Model comparison", blocks, [*seeds, *warned])
