"""The pickle format of results and reports.

Their state holds only built-in types, numpy arrays and other stored objects, and their
classes are found by name alone. A pickle therefore depends neither on the version of
pandas nor on where a class lives. To change the state, raise FORMAT and upgrade the
older states in `__setstate__`.
"""

import pickle
from typing import Any

from .notes import Note

FORMAT = 5
PACKAGE = __name__.partition(".")[0]
_CLASSES: dict[str, type] = {}


def _restore(name: str) -> Any:
    return object.__new__(_CLASSES[name])


_restore.__module__ = PACKAGE


def _kind_in_format_1(text: str) -> str:
    # Only a warning showed its kind, by the name of its class in front.
    prefix = text.partition(":")[0]
    return prefix if prefix.isidentifier() and prefix.endswith("Warning") else "model"


class Stored:
    def __init_subclass__(cls) -> None:
        _CLASSES.setdefault(cls.__name__, cls)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not type(self).__module__.startswith(f"{PACKAGE}."):
            return super().__reduce_ex__(protocol)
        return _restore, (type(self).__name__,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        fields = dict(self.__dict__)
        kinds = [getattr(note, "kind", "model") for note in fields.get("notes", ())]
        if kinds:
            fields["notes"] = tuple(map(str, fields["notes"]))
        return {"format": FORMAT, "fields": fields, "kinds": kinds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise pickle.UnpicklingError(
                f"This object has format {state['format']} and this version of wn_diagnostics "
                f"reads up to {FORMAT}. Upgrade the package."
            )
        self.__dict__.update(state["fields"])
        if notes := state["fields"].get("notes"):
            kinds = state.get("kinds") or map(_kind_in_format_1, notes)
            self.__dict__["notes"] = tuple(map(Note, notes, kinds))
