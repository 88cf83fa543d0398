"""Tables that print as text, HTML, LaTeX and CSV, with every cell kept as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from statsmodels.iolib.table import SimpleTable

from .._stored import Stored

WIDTH = 88
_TABLE_STYLE = "border-collapse:collapse;margin:0.6em 0;color:inherit;font-size:inherit"

_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        # A bracket or star that opens a row would be read as an argument of the line break.
        **{char: "{" + char + "}" for char in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "\n": " ",
    }
)


def format_pvalue(pvalue: float) -> str:
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.1e}" if pvalue < 1e-3 else f"{pvalue:.3f}"


def format_number(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e3 else f"{value:.1f}"


def format_df(df: Any) -> str:
    if isinstance(df, tuple):
        return f"({format_df(df[0])}, {format_df(df[1])})"
    return "-" if df is None else f"{df:.2f}".removesuffix(".00")


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def spreadsheet_safe(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    formula = re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"-[\d.]*", cell)
    return "'" + cell if formula else cell


def _html_text(text: str) -> str:
    # A dollar sign in an element of its own cannot open a formula in a notebook.
    return html.escape(text).replace("$", "<span>$</span>")


class Block(NamedTuple):
    """Lines of prose and, if there is a header, the table below them."""

    lines: Sequence[str]
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    text_columns: int = 0
    """Leading columns that align left."""

    @property
    def aligns(self) -> str:
        return "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)


class Summary(Stored):
    """The printable form of a result or report, as returned by their ``summary()``.

    Examples
    --------
    >>> summary = var_fit.test_whiteness(method="hosking").summary()
    >>> summary.as_text().splitlines()[0]
    'Hosking portmanteau test'
    """

    def __init__(self, title: str, blocks: Sequence[Block], notes: Sequence[str] = ()) -> None:
        self._title, self._notes = title, list(map(str, notes))
        self._blocks: list[Any] = [tuple(block) for block in blocks]

    def _all_blocks(self) -> list[Block]:
        notes = [Block([f"Note: {note}" for note in self._notes])] if self._notes else []
        return [Block(*block) for block in self._blocks] + notes

    def as_text(self) -> str:
        """Return plain text."""
        parts = []
        for block in self._all_blocks():
            lines = [textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in block.lines]
            if block.header:
                rows = [list(row) for row in block.rows]
                style = {"data_aligns": block.aligns, "header_align": "r", "colsep": "  "}
                table = (
                    SimpleTable([list(block.header), *rows], txt_fmt=style).as_text().splitlines()
                )
                lines += [*table[:2], "-" * len(table[0]), *table[2:]]
            parts.append("\n".join(line.rstrip() for line in lines))
        return self._title + "\n" + "\n\n".join(parts)

    def as_html(self) -> str:
        """Return an HTML fragment that takes its colours from the page."""
        parts = [f"<p><strong>{_html_text(self._title)}</strong></p>"]
        for block in self._all_blocks():
            parts += [f'<p style="margin:0.35em 0">{_html_text(line)}</p>' for line in block.lines]
            if not block.header:
                continue
            parts.append(f'<table class="simpletable" style="{_TABLE_STYLE}">')
            for tag, row in [("th", block.header), *(("td", row) for row in block.rows)]:
                cells = (
                    f'<{tag} style="padding:0.2em 0.7em;border-bottom:1px solid #8888;'
                    f'text-align:{"left" if align == "l" else "right"}">{_html_text(cell)}</{tag}>'
                    for cell, align in zip(row, block.aligns, strict=True)
                )
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        opening = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">'
        return "\n".join([opening, *parts, "</div>"])

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no package."""
        parts = [rf"\noindent\textbf{{{latex_text(self._title)}}}\par"]
        for block in self._all_blocks():
            parts += [rf"\noindent {latex_text(line)}\par" for line in block.lines]
            if block.header:
                head, *body = (
                    " & ".join(latex_text(cell) for cell in row) + r" \\"
                    for row in [block.header, *block.rows]
                )
                parts += [
                    rf"\begin{{center}}\footnotesize\begin{{tabular}}{{{block.aligns}}}",
                    r"\hline",
                ]
                parts += [head, r"\hline", *body, r"\hline", r"\end{tabular}\end{center}"]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Return CSV. A cell that a spreadsheet would run gets a leading apostrophe."""
        rows: list[Sequence[str]] = [[self._title]]
        for block in self._all_blocks():
            rows += [[line] for line in block.lines]
            rows += [block.header, *block.rows] if block.header else []
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(spreadsheet_safe, row) for row in rows)
        return out.getvalue()

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class Printable:
    """Prints as its summary, in a terminal and in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.summary().as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.summary().as_html()
