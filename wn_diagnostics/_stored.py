"""The pickle format of results and reports.

Their state holds only built-in types, numpy arrays and other stored objects, and their
classes are found under the package's own name. A pickle therefore depends neither on the
version of pandas nor on where a class lives. To change the state, raise FORMAT and
upgrade the older states in `__setstate__`.
"""

import pickle
from typing import Any

FORMAT = 1


class Stored:
    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "fields": dict(self.__dict__)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise pickle.UnpicklingError(
                f"This object has format {state['format']} and this version of wn_diagnostics "
                f"reads up to {FORMAT}. Upgrade the package."
            )
        self.__dict__.update(state["fields"])
