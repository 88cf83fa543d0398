"""Notes that know their kind, and raising warnings at the caller's line."""

import inspect
import os
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(__file__) + os.sep


class Note(str):
    """A sentence printed under a result. Programs should read its `kind`, not its words.

    The kind is "sample", "model", "resampling", "method", "detail" (a finding of the test), or
    the name of a warning's class.

    Examples
    --------
    >>> [note.kind for note in var_fit.test_whiteness(method="hosking").notes]
    ['sample', 'CalibrationWarning']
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


def as_notes(texts: Iterable[str], kind: str) -> tuple[Note, ...]:
    """Distinct notes; texts that have no kind get this one."""
    return tuple(x if isinstance(x, Note) else Note(x, kind) for x in dict.fromkeys(texts))


def warn(problems: Iterable[Warning]) -> None:
    """Raise each distinct warning at the caller's line, however many of our frames lie between."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for text, category in {str(problem): type(problem) for problem in problems}.items():
        warnings.warn(text, category, stacklevel=level)
