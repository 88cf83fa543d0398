"""Formats a summary as text, HTML, LaTeX or CSV, and escapes the user's text in each format."""

import csv
import html
import io
import re
import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from statsmodels.iolib.table import SimpleTable

from .._utility.stored import Stored

# Printed text is wrapped at this many characters, which fits a notebook cell.
WIDTH = 88
# A p-value below this is printed as an upper bound, because it is close to floating-point underflow
# and may be inaccurate or zero.
SMALLEST_SHOWN_PVALUE = 1e-300
# A p-value below SCIENTIFIC_BELOW is printed in scientific notation. A statistic of at least
# ONE_DECIMAL_FROM in absolute value is printed with one decimal instead of three.
SCIENTIFIC_BELOW = 1e-3
ONE_DECIMAL_FROM = 1e3

_STARTS_A_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEGATIVE_NUMBER_OR_DASH = re.compile(r"-[\d.]*")
_WARNING_CLASS = re.compile(r"\A\w*Warning: ")
# A keyword argument, such as calibration="auto" or order=(1, 0, 1), or a call such as to_frame().
_INLINE_CODE = re.compile(
    r"""((?<![\w.])[a-z_][\w.]*(?:(?:\(\w+\))?\["\w+"\][\w.]*)?"""
    r"""(?:\(\)|=(?:"[^"]*"|'[^']*'|\([^()]*\)|\[[^][]*\]|[\w.-]*\w)))"""
)

# Backgrounds are translucent and text keeps the page's colour, which suits light and dark themes.
_FAILURE_STYLE = "background:#e5484d40;font-weight:600"
_WARNING_STYLE = "background:#f5a62338"
_MARKED_LINE_STYLE = "padding:0.2em 0.5em;border-radius:3px"
_CODE_STYLE = "background:#8882;color:inherit;font-family:monospace;border-radius:3px"
_CELL_STYLE = "padding:0.2em 0.7em;border-bottom:1px solid #8888"
_TABLE_STYLE = "border-collapse:collapse;margin:0.6em 0;color:inherit;font-size:inherit"

_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        # LaTeX would read a bracket or star at the start of a row as an argument of \\.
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
    if pvalue < SMALLEST_SHOWN_PVALUE:
        return f"<{SMALLEST_SHOWN_PVALUE:g}"
    return f"{pvalue:.1e}" if pvalue < SCIENTIFIC_BELOW else f"{pvalue:.3f}"


def format_number(value: float) -> str:
    return f"{value:.3f}" if abs(value) < ONE_DECIMAL_FROM else f"{value:.1f}"


def format_df(df: Any) -> str:
    if isinstance(df, tuple):
        return f"({format_df(df[0])}, {format_df(df[1])})"
    return "-" if df is None else f"{df:.2f}".removesuffix(".00")


def seed_notes(seeds: Iterable[int | None]) -> list[str]:
    """Return the note that states the seed of several results, if any used random numbers."""
    return [f"The bootstrap seed is rng={s}." for s in dict.fromkeys(seeds) if s is not None]


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def spreadsheet_safe(cell: str) -> str:
    """Prefix an apostrophe to a cell that a spreadsheet would run as a formula."""
    if _STARTS_A_FORMULA.match(cell) and not _NEGATIVE_NUMBER_OR_DASH.fullmatch(cell):
        return "'" + cell
    return cell


def _html_text(text: str) -> str:
    # Wrap each dollar sign in its own <span>, so that a notebook does not read it as the start of a
    # LaTeX formula.
    return html.escape(text).replace("$", "<span>$</span>")


def _html_prose(text: str) -> str:
    """Escape a sentence, and set its keyword arguments and calls as code."""
    parts = [_html_text(part) for part in _INLINE_CODE.split(text)]
    parts[1::2] = [f'<code style="{_CODE_STYLE}">{code}</code>' for code in parts[1::2]]
    return "".join(parts)


def note_line(note: str) -> str:
    """Return a note as it is printed, after "Warning:" or "Note:"."""
    text, is_warning = _WARNING_CLASS.subn("", note)
    return f"Warning: {text}" if is_warning else f"Note: {text}"


class Block(NamedTuple):
    """One part of a summary: lines of prose, a table, code, and further lines. All are optional."""

    lines: Sequence[str]
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    text_columns: int = 0
    """The number of leading columns that are aligned left."""
    code: str = ""
    """Python code, which is printed without wrapping."""
    below: Sequence[str] = ()
    """Lines of prose that follow the table and the code."""
    failed_lines: Sequence[str] = ()
    """Those of `lines`, `labelled` and `below` that report a failure, which HTML highlights."""
    failed_cells: Sequence[tuple[int, int]] = ()
    """The row and column of each cell of `rows` that HTML highlights as a failure."""
    groups: Sequence[str] = ()
    """A row above the header, which names groups of columns at the first column of each."""
    labelled: Sequence[tuple[str, str]] = ()
    """Paragraphs that follow `lines`, each with a label that stands to its left."""

    @property
    def prose(self) -> list[str]:
        """`lines` and `labelled`, for a format that has no column for the labels."""
        return [*self.lines, *(f"{label}: {text}" for label, text in self.labelled)]

    @property
    def heads(self) -> list[Sequence[str]]:
        return [self.groups, self.header] if self.groups else [self.header]

    @property
    def aligns(self) -> str:
        return "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)


def _text_table(block: Block) -> list[str]:
    heads = block.heads
    rows = [list(row) for row in (*heads, *block.rows)]
    style = {"data_aligns": block.aligns, "header_align": "r", "colsep": "  "}
    top_rule, *lines = SimpleTable(rows, txt_fmt=style).as_text().splitlines()
    return [top_rule, *lines[: len(heads)], "-" * len(top_rule), *lines[len(heads) :]]


def _text_lines(lines: Sequence[str]) -> list[str]:
    return [
        textwrap.fill(line, WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    ]


def _text_labelled(labelled: Sequence[tuple[str, str]]) -> list[str]:
    indent = " " * (max((len(label) for label, _ in labelled), default=0) + 2)
    return [
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=label.ljust(len(indent)),
            subsequent_indent=indent,
            break_on_hyphens=False,
        )
        for label, text in labelled
    ]


def _html_labelled(block: Block) -> list[str]:
    paragraphs = []
    for label, text in block.labelled:
        style = f"display:flex;margin:0.15em 0;{_MARKED_LINE_STYLE}"
        if text in block.failed_lines:
            style += f";{_FAILURE_STYLE}"
        head = f'<strong style="flex:0 0 6em">{_html_text(label)} </strong>'
        paragraphs.append(f'<p style="{style}">{head}<span>{_html_prose(text)}</span></p>')
    return paragraphs


def _html_lines(lines: Sequence[str], failed: Sequence[str]) -> list[str]:
    paragraphs = []
    for line in lines:
        style = "margin:0.35em 0"
        if line in failed:
            style += f";{_MARKED_LINE_STYLE};{_FAILURE_STYLE}"
        elif line.startswith("Warning: "):
            style += f";{_MARKED_LINE_STYLE};{_WARNING_STYLE}"
        paragraphs.append(f'<p style="{style}">{_html_prose(line)}</p>')
    return paragraphs


def _html_row(tag: str, row: Sequence[str], aligns: str, failed: Collection[int] = ()) -> str:
    cells = []
    for column, (cell, align) in enumerate(zip(row, aligns, strict=True)):
        style = f"{_CELL_STYLE};text-align:{'left' if align == 'l' else 'right'}"
        if column in failed:
            style += f";{_FAILURE_STYLE}"
        cells.append(f'<{tag} style="{style}">{_html_text(cell)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


def _html_table(block: Block) -> list[str]:
    failed = defaultdict(set)
    for row, column in block.failed_cells:
        failed[row].add(column)
    return [
        f'<table class="simpletable" style="{_TABLE_STYLE}">',
        *(_html_row("th", head, block.aligns) for head in block.heads),
        *(_html_row("td", row, block.aligns, failed[at]) for at, row in enumerate(block.rows)),
        "</table>",
    ]


def _html_code(code: str) -> str:
    style = "border-left:3px solid #8888;margin:0.6em 0;padding-left:0.6em;overflow-x:auto"
    return f'<div style="{style}"><pre><code>{_html_text(code)}</code></pre></div>'


def latex_line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_table(block: Block) -> list[str]:
    return [
        rf"\begin{{center}}\footnotesize\begin{{tabular}}{{{block.aligns}}}",
        r"\hline",
        *(latex_line(map(latex_text, head)) for head in block.heads),
        r"\hline",
        *(latex_line(map(latex_text, row)) for row in block.rows),
        r"\hline",
        r"\end{tabular}\end{center}",
    ]


class Summary(Stored):
    r"""The printable form of a result or report, as returned by their ``summary()``.

    It prints as text in a terminal and as HTML in a notebook. The names of your series stay
    text in every format, whatever characters they hold.

    See Also
    --------
    TestResult, Report : Objects that have a ``summary()``.
    table : Several tests side by side, for a paper.

    Examples
    --------
    >>> x = np.random.default_rng(0).standard_normal((200, 2))
    >>> summary = wn.test_whiteness(x, method="hosking").summary()
    >>> print(summary.as_text().splitlines()[0])
    Hosking portmanteau test
    >>> print(summary.as_latex().splitlines()[0])
    \noindent\textbf{Hosking portmanteau test}\par
    """

    def __init__(self, title: str, blocks: Sequence[Block], notes: Sequence[str] = ()) -> None:
        self._title = title
        # The pickle format allows only built-in types.
        self._notes = [str(note) for note in notes]
        self._blocks: list[Any] = [tuple(block) for block in blocks]

    def _all_blocks(self) -> list[Block]:
        blocks = [Block(*block) for block in self._blocks]
        if self._notes:
            blocks.append(Block([note_line(note) for note in self._notes]))
        return blocks

    def as_text(self) -> str:
        """Return plain text."""
        parts = []
        for block in self._all_blocks():
            lines = _text_lines(block.lines) + _text_labelled(block.labelled)
            if block.header:
                lines += _text_table(block)
            lines += block.code.splitlines() + _text_lines(block.below)
            parts.append("\n".join(line.rstrip() for line in lines))
        return self._title + "\n" + "\n\n".join(filter(None, parts))

    def as_html(self) -> str:
        """Return an HTML fragment that suits a light or a dark page."""
        parts = [f"<p><strong>{_html_text(self._title)}</strong></p>"]
        for block in self._all_blocks():
            parts += _html_lines(block.lines, block.failed_lines) + _html_labelled(block)
            if block.header:
                parts += _html_table(block)
            if block.code:
                parts.append(_html_code(block.code))
            parts += _html_lines(block.below, block.failed_lines)
        opening = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">'
        return "\n".join([opening, *parts, "</div>"])

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no package."""
        parts = [rf"\noindent\textbf{{{latex_text(self._title)}}}\par"]
        for block in self._all_blocks():
            parts += [rf"\noindent {latex_text(line)}\par" for line in block.prose]
            if block.header:
                parts += _latex_table(block)
            parts += [
                rf"\noindent\texttt{{{latex_text(line)}}}\par" for line in block.code.splitlines()
            ]
            parts += [rf"\noindent {latex_text(line)}\par" for line in block.below]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Return CSV. A cell that a spreadsheet would run gets a leading apostrophe."""
        rows: list[Sequence[str]] = [[self._title]]
        for block in self._all_blocks():
            rows += [[line] for line in [*block.prose, *block.code.splitlines()]]
            if block.header:
                rows += [*block.heads, *block.rows]
            rows += [[line] for line in block.below]
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for row in rows:
            writer.writerow(map(spreadsheet_safe, row))
        return out.getvalue()

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class Printable:
    """Makes a class print its `summary`, as text in a terminal and as HTML in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.summary().as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.summary().as_html()
