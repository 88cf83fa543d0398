"""Finds the cell that caused a column of numbers to be read as text."""

import pandas as pd
from pandas.api import types

from .._utility.exceptions import DataError
from .labels import label_text

# A title above the header pushes the real header into the first few rows.
TITLE_ROWS = 3
# A number, perhaps with a decimal comma, separators of thousands or a symbol.
_NUMBER = r"[^\w]*\d[\d,.'\s]*([eE][-+]?\d+)?[^\w]*"


def bad_cell_error(name: object, column: pd.Series) -> DataError | None:
    """Return an error that names the first non-numeric cell of a mostly numeric column, or None."""
    if not (types.is_object_dtype(column.dtype) or types.is_string_dtype(column.dtype)):
        return None
    cells = column.dropna()
    text = cells.astype(str).str.strip()
    bad = pd.to_numeric(text, errors="coerce").isna().to_numpy()
    marked = text.str.fullmatch(_NUMBER).to_numpy(bool)
    if not bad.any() or marked.mean() <= 0.5:
        return None
    at = int(bad.argmax())
    if marked[at]:
        fix = "Read the file with decimal=',' or thousands=, or remove the symbols"
    elif at < TITLE_ROWS and "Unnamed" in str(name):
        fix = "If the file has a title above its header, read it with skiprows="
    else:
        fix = "Correct it, or read it as missing with na_values="
    row = label_text(cells.index[at])
    return DataError(
        f"Column {name!r} has {cells.iloc[at]!r} in row {row}, not a number, so it holds text and "
        f"not real numbers. {fix}."
    )
