"""Builds the Python code that is both shown to the user and run, so that the two agree.

The code is made only from our own templates, numbers and quoted literals. A stored repair holds
such code and runs it, so it can be trusted no more than the pickle that it came from.
"""

import ast
import copy
import inspect
import json
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .rebuild import other_package

RESULT = "new_fit"
IMPORTS = {
    "copy": "import copy",
    "np": "import numpy as np",
    "pd": "import pandas as pd",
    "pm": "import pmdarima as pm",
    "sm": "import statsmodels.api as sm",
    "arch_model": "from arch import arch_model",
    "univariate": "from arch import univariate",
    "sf": "from statsforecast import models as sf",
}


class Code(str):
    """Text that is written into a call unquoted, such as the name of a variable."""


class Source(NamedTuple):
    """Something that the script takes from the diagnosed fit."""

    path: str
    """The code that reaches it from ``fit``."""
    value: Any
    by_row: bool = False
    """Whether it has an entry for each observation."""

    @property
    def has_state(self) -> bool:
        """Whether fitting a model could modify the value, as a GLM modifies its family object.

        Data and functions are only read, so they need not be copied.
        """
        is_data = isinstance(self.value, np.ndarray | pd.Series | pd.DataFrame | pd.Index)
        return not (is_data or inspect.isroutine(self.value))

    def code(self) -> str:
        return f"copy.deepcopy({self.path})" if self.has_state else self.path

    def taken(self) -> Any:
        return copy.deepcopy(self.value) if self.has_state else self.value


def imports_of(codes: Collection[str]) -> list[str]:
    """Return the distinct import lines of these scripts."""
    return [line for line in IMPORTS.values() if any(line in x.split("\n") for x in codes)]


def literal(value: Any) -> str:
    """Return the value as Python code. Users' names and labels are quoted, never executed."""
    if isinstance(value, Code):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(k)}: {literal(x)}" for k, x in value.items()) + "}"
    if isinstance(value, list | range):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, tuple):
        ending = ",)" if len(value) == 1 else ")"
        return f"({', '.join(map(literal, value))}{ending}"
    if isinstance(value, float) and not np.isfinite(value):
        return f'float("{value}")'
    if value is None or isinstance(value, int | float):
        return repr(value)
    raise TypeError(f"{type(value).__name__} cannot be written as a literal")


def is_literal(value: Any) -> bool:
    try:
        literal(value)
    except TypeError:
        return False
    return True


def call(function: str, *positional: str, **options: Any) -> str:
    named = [f"{name}={literal(value)}" for name, value in options.items()]
    return f"{function}({', '.join([*positional, *named])})"


def names_in(code: str) -> set[str]:
    """Return the names of the variables that the code uses."""
    return {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}


def is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def unused_name(words: str, taken: Collection[Any]) -> str:
    """Turn `words` into a column name that is not yet taken and is valid in a formula."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", words).strip("_")
    if not is_name(name):
        name = f"x_{name}"
    while name in taken:
        name += "_"
    return name


def _renamed(code: str, aliases: Mapping[str, str]) -> str:
    if not aliases:
        return code
    tree = ast.parse(code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = aliases.get(node.id, node.id)
    return ast.unparse(tree)


@dataclass(frozen=True)
class Script:
    """The variables that are taken from the fit, and the lines of code that use them."""

    sources: Mapping[str, Source] = field(default_factory=dict)
    lines: tuple[str, ...] = ()
    users_names: Mapping[str, Any] = field(default_factory=dict)
    """The user's variables that a formula refers to. The script renames its own to avoid them."""

    def then(self, *lines: str) -> "Script":
        return replace(self, lines=(*self.lines, *lines))

    def taking(self, name: str, source: Source) -> "Script":
        return replace(self, sources={**self.sources, name: source})

    def _parts(self) -> tuple[list[str], list[str], dict[str, str]]:
        """Return the imports, the sources in use, and aliases for names that the user has too."""
        code = "\n".join(self.lines)
        names = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)]
        used = {node.id for node in names}
        sources = [name for name in self.sources if name in used]
        own = {*self.sources, *(x.id for x in names if isinstance(x.ctx, ast.Store))} - {RESULT}
        taken = {*own, *self.users_names}
        aliases = {name: unused_name(name, taken) for name in own & self.users_names.keys()}
        # A formula uses numpy inside a string.
        used |= {"np"} if "np." in code else set()
        return [line for name, line in IMPORTS.items() if name in used], sources, aliases

    def text(self) -> str:
        _, sources, aliases = self._parts()
        taking = [f"{name} = {self.sources[name].code()}" for name in sources]
        whole = Script(lines=(*taking, *self.lines))
        body = _renamed("\n".join(whole.lines), aliases)
        return "\n".join([*whole._parts()[0], "", body]).strip()

    def run(self, *calls: str, **given: Any) -> dict[str, Any]:
        """Run the script and return its variables. The `given` values replace the sources.

        `calls` are further lines that call the model's package, and their errors become
        `PackageError`. An error in the script itself is a bug of ours, and is raised unchanged.
        """
        imports, _, aliases = self.then(*calls)._parts()
        sources = {name: source.taken() for name, source in self.sources.items()} | given
        variables = {**self.users_names, **{aliases.get(k, k): x for k, x in sources.items()}}
        exec(_renamed("\n".join([*imports, *self.lines]), aliases), variables)
        compiled = compile(_renamed("\n".join(calls), aliases), "<advice>", "exec")
        with other_package():
            exec(compiled, variables)
        users = self.users_names.keys() - {RESULT}
        own = {name: x for name, x in variables.items() if name not in users}
        return own | {name: variables[x] for name, x in aliases.items() if x in variables}
