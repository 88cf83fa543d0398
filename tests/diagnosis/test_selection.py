"""How one change is selected among those that the faults propose."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

import wn_diagnostics as wn
from wn_diagnostics._diagnosis import procedure
from wn_diagnostics._diagnosis.faults import BY_KIND
from wn_diagnostics._diagnosis.report import TITLES


def test_a_fault_with_an_unknown_section_is_refused():
    with pytest.raises(wn.OptionError, match="section"):
        replace(BY_KIND["lags"], section="serial_correlation")


def test_the_selection_names_no_fault():
    folder = Path(procedure.__file__).parent
    for path in [
        folder / "procedure.py",
        folder / "repair/steps.py",
        *folder.glob("selection/*.py"),
    ]:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert not texts & (BY_KIND.keys() - TITLES.keys()), path.name
