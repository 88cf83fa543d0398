"""Lays out the table of several models and tests that `table` returns, as text and LaTeX."""

from typing import Any, NamedTuple

from .summary import (
    SCIENTIFIC_BELOW,
    Block,
    Summary,
    format_df,
    format_number,
    format_pvalue,
    latex_line,
    latex_text,
)

# At most this many models are printed side by side. With more, each model gets one row of p-values.
MOST_SIDE_BY_SIDE = 4
# The width in characters of a model's row of p-values, chosen to fit a page in text and in LaTeX,
# and the gap between its columns.
LINE_WIDTH = 76
GAP = 2
BY_MODEL = "P-values of each test, with its lags in the heading. to_frame() has the statistics."


class TableEntry(NamedTuple):
    """The result of one test for one model. A test that does not apply has only a footnote."""

    statistic: float | None = None
    df: Any = None
    pvalue: float | None = None
    mark: int | None = None
    """The number of its footnote."""
    asymptotic_pvalue: float | None = None
    """The asymptotic p-value of a bootstrapped test, which is printed in parentheses."""
    rejects: bool = False


class Row(NamedTuple):
    """One test at one choice of lags, with an entry for each model."""

    title: str
    lags: list[int]
    """The distinct numbers of lags among the models. It is empty for a test without lags."""
    entries: list[TableEntry]
    name: str
    """The method's name, which is used where the title would be too long."""

    @property
    def heads(self) -> list[str]:
        return [self.title, "/".join(map(str, self.lags)) or "-"]

    @property
    def column_head(self) -> str:
        return f"{self.name} ({self.heads[1]})" if self.lags else self.name


class Layout(NamedTuple):
    models: list[str]
    rows: list[Row]
    notes: list[str]


def _text_cells(entry: TableEntry) -> list[str]:
    statistic = "-" if entry.statistic is None else format_number(entry.statistic)
    pvalue = "-" if entry.pvalue is None else format_pvalue(entry.pvalue)
    if entry.asymptotic_pvalue is not None:
        pvalue += f" ({format_pvalue(entry.asymptotic_pvalue)})"
    if entry.mark is not None:
        pvalue += f" [{entry.mark}]"
    return [statistic, format_df(entry.df), pvalue]


def _side_by_side(layout: Layout) -> Block:
    header = ["Test", "Lags", *["Statistic", "df", "p-value"] * len(layout.models)]
    rows = [
        [*row.heads, *(cell for entry in row.entries for cell in _text_cells(entry))]
        for row in layout.rows
    ]
    pvalue_columns = [at for at, head in enumerate(header) if head == "p-value"]
    failed = [
        (at, column)
        for at, row in enumerate(layout.rows)
        for column, entry in zip(pvalue_columns, row.entries, strict=True)
        if entry.rejects
    ]
    block = Block([], header, rows, text_columns=1, failed_cells=failed)
    if len(layout.models) == 1:
        return block._replace(lines=[f"Model: {layout.models[0]}"])
    groups = [cell for model in layout.models for cell in (model, "", "")]
    return block._replace(groups=["", "", *groups])


def _parts(layout: Layout) -> list[list[Row]]:
    """Split the tests into groups that are narrow enough for one table each."""
    room = LINE_WIDTH - max(map(len, ["Model", *layout.models]))
    parts: list[list[Row]] = []
    left = 0
    for row in layout.rows:
        pvalues = [_text_cells(entry)[-1] for entry in row.entries]
        width = GAP + max(map(len, [row.column_head, *pvalues]))
        if width > left:
            parts.append([])
            left = room
        parts[-1].append(row)
        left -= width
    return parts


def _by_model(models: list[str], tests: list[Row]) -> Block:
    rows = [
        [model, *(_text_cells(test.entries[j])[-1] for test in tests)]
        for j, model in enumerate(models)
    ]
    failed = [
        (j, column)
        for column, test in enumerate(tests, 1)
        for j, entry in enumerate(test.entries)
        if entry.rejects
    ]
    header = ["Model", *(test.column_head for test in tests)]
    return Block([], header, rows, text_columns=1, failed_cells=failed)


def _has_many_models(layout: Layout) -> bool:
    return len(layout.models) > MOST_SIDE_BY_SIDE


def _notes(layout: Layout) -> list[str]:
    return [BY_MODEL, *layout.notes] if _has_many_models(layout) else layout.notes


def as_summary(layout: Layout) -> Summary:
    if _has_many_models(layout):
        blocks = [_by_model(layout.models, tests) for tests in _parts(layout)]
    else:
        blocks = [_side_by_side(layout)]
    if notes := _notes(layout):
        blocks.append(Block(notes))
    return Summary("Residual tests", blocks)


def _latex_pvalue(pvalue: float) -> str:
    # Journals print an upper bound in place of scientific notation.
    return f"$<${SCIENTIFIC_BELOW}" if pvalue < SCIENTIFIC_BELOW else format_pvalue(pvalue)


def _latex_cells(entry: TableEntry) -> list[str]:
    mark = "" if entry.mark is None else f"$^{{{entry.mark}}}$"
    if entry.statistic is None or entry.pvalue is None:
        return ["--", "--", mark]
    sign = "$-$" if entry.statistic < 0 else ""
    pvalue = _latex_pvalue(entry.pvalue)
    if entry.asymptotic_pvalue is not None:
        pvalue += f" ({_latex_pvalue(entry.asymptotic_pvalue)})"
    return [sign + format_number(abs(entry.statistic)), pvalue, mark]


def _tabular(layout: Layout) -> list[str]:
    """Each model has three columns: the statistic, the p-value and the mark of a footnote."""
    count = len(layout.models)
    names = [rf"\multicolumn{{3}}{{c}}{{{latex_text(model)}}}" for model in layout.models]
    lines = [
        rf"\begin{{tabular}}{{lr{'rr@{}l' * count}}}",
        r"\toprule",
        latex_line(["", "", *names]),
        "".join(rf"\cmidrule(lr){{{3 * j + 3}-{3 * j + 5}}}" for j in range(count)),
        latex_line(["Test", "Lags", *["Statistic", "$p$", ""] * count]),
        r"\midrule",
    ]
    for row in layout.rows:
        cells = [latex_text(text) for text in row.heads]
        for entry in row.entries:
            cells += _latex_cells(entry)
        lines.append(latex_line(cells))
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _tabular_by_model(models: list[str], tests: list[Row]) -> list[str]:
    """Each test has two columns: the p-value and the mark of a footnote."""
    heads = [rf"\multicolumn{{2}}{{c}}{{{latex_text(test.column_head)}}}" for test in tests]
    lines = [
        rf"\begin{{tabular}}{{l{'r@{}l' * len(tests)}}}",
        r"\toprule",
        latex_line(["Model", *heads]),
        r"\midrule",
    ]
    for j, model in enumerate(models):
        cells = [cell for test in tests for cell in _latex_cells(test.entries[j])[1:]]
        lines.append(latex_line([latex_text(model), *cells]))
    return [*lines, r"\bottomrule", r"\end{tabular}\par\smallskip"]


def as_latex(layout: Layout, caption: str | None, label: str | None) -> str:
    lines = [r"\begin{table}[htbp]", r"\centering\small"]
    if caption is not None:
        lines.append(rf"\caption{{{latex_text(caption)}}}")
    if label is not None:
        lines.append(rf"\label{{{label}}}")
    if caption is not None:
        lines.append(r"\smallskip")
    lines.append(r"\setlength{\tabcolsep}{4pt}")
    if _has_many_models(layout):
        for tests in _parts(layout):
            lines += _tabular_by_model(layout.models, tests)
    else:
        lines += _tabular(layout)
    if notes := _notes(layout):
        lines.append(r"\par\smallskip\begin{minipage}{\linewidth}\footnotesize")
        lines += [latex_text(note) + r"\par" for note in notes]
        lines.append(r"\end{minipage}")
    lines.append(r"\end{table}")
    return "\n".join(lines)
