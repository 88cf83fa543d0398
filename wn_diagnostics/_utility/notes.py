"""The notes printed under a result, and a function that raises warnings at the user's line."""

import inspect
import os
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Note(str):
    """A sentence printed under a result. Programs should read its `kind`, not its words.

    Parameters
    ----------
    text : str
        The sentence.
    kind : str, default "model"
        What it is about: "sample", "model", "resampling", "method", or "detail" for a finding
        of the test. A note that repeats a warning has the name of the warning's class.

    See Also
    --------
    wn_diagnostics.TestResult : Holds its notes in `notes`.

    Examples
    --------
    >>> note = wn.extend.Note("The first year was dropped.", "sample")
    >>> print(note)
    The first year was dropped.
    >>> note.kind, note.is_warning
    ('sample', False)
    """

    kind: str

    def __new__(cls, text: str, kind: str = "model") -> "Note":
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    @property
    def is_warning(self) -> bool:
        """Whether the note repeats a warning."""
        return self.kind.endswith("Warning")


def warning_note(problem: Warning) -> Note:
    """Return the note that repeats a warning."""
    kind = type(problem).__name__
    return Note(f"{kind}: {problem}", kind)


def as_notes(texts: Iterable[str], kind: str) -> tuple[Note, ...]:
    """Return the distinct texts as notes. Those that are plain strings get this `kind`."""
    distinct = dict.fromkeys(texts)
    return tuple(text if isinstance(text, Note) else Note(text, kind) for text in distinct)


def warn(problems: Iterable[Warning]) -> None:
    """Raise each distinct warning at the caller's line, however many of our frames lie between."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    distinct = {str(problem): type(problem) for problem in problems}
    for text, category in distinct.items():
        warnings.warn(text, category, stacklevel=level)
