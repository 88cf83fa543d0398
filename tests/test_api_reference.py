"""docs/api.md lists the public names, one a line, and Sphinx makes a page for each."""

import inspect
import re
from collections import Counter
from pathlib import Path

import wn_diagnostics as wn

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
MODULES = {module.__name__: module for module in (wn, wn.extend, wn.simulation)}


def entries():
    """The module and the name of each entry, and whether its list makes pages."""
    module = None
    for block in re.findall(r"```\{eval-rst\}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S):
        if named := re.search(r"module:: (\S+)", block):
            module = named[1]
        for name in re.findall(r"^   (\w+)$", block, re.M):
            yield module, name, ":toctree:" in block


def listed_names():
    return {(module, name) for module, name, _ in entries()}


def public_names():
    return {
        (module_name, name)
        for module_name, module in MODULES.items()
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }


def test_every_public_name_is_listed():
    assert sorted(public_names() - listed_names()) == []


def test_every_listed_name_is_public():
    assert sorted(listed_names() - public_names()) == []


def test_every_listed_name_has_one_page():
    pages = Counter()
    for module, name, makes_page in entries():
        pages[getattr(MODULES[module], name)] += int(makes_page)
    assert pages[wn.test_whiteness] == 1
    assert [each for each, count in pages.items() if count != 1] == []
