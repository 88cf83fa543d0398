"""The order of imports, and what may be imported."""

import ast
import inspect
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import wn_diagnostics as wn


def test_optional_packages_are_not_imported():
    code = (
        "import sys, wn_diagnostics; assert not {'dask', 'highspy', 'pmdarima'} & set(sys.modules)"
    )
    blocked = "import sys; sys.modules.update(matplotlib=None, polars=None); del sys; "
    subprocess.run([sys.executable, "-c", blocked + code], check=True)


# A module imports only from its own folder and from those before it.
LAYERS = """_utility _numerics _report _tables _core _models _engine _methods _diagnosis _api
    simulation extend _contrib __init__""".split()  # noqa: SIM905
# The same holds inside _models: a family can be changed into an earlier one.
FAMILIES = """shared garch autoreg var regression ets arima markov decomposition panel __init__
    prepare margins outliers""".split()  # noqa: SIM905
ROOT = Path(wn.__file__).parent
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def imports_of(module):
    """The package's modules that it imports, at run time or for type checking."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for each in node.names:
                places = [(*base, each.name), (*base, each.name, "__init__"), base]
                yield next(filter(TREES.__contains__, places), (*base, "__init__"))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "wn_diagnostics" not in ast.unparse(node)


@cache
def import_graph():
    return {module: set(imports_of(module)) for module in TREES}


def upward_imports(order, folder=()):
    depth = len(folder)
    return [
        (module, imported)
        for module in TREES
        for imported in import_graph()[module]
        if module[:depth] == imported[:depth] == folder
        if order.index(imported[depth]) > order.index(module[depth])
    ]


def test_imports_go_one_way():
    assert {module[0] for module in TREES} == set(LAYERS)
    assert upward_imports(LAYERS) == []


def test_imports_go_one_way_among_the_model_families():
    assert upward_imports(FAMILIES, ("_models",)) == []


def test_no_files_import_each_other():
    assert len(list(TopologicalSorter(import_graph()).static_order())) == len(TREES)


def test_distinct_classes_have_distinct_names():
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_source_of_public_classes_can_be_shown():
    classes = [each for each in map(vars(wn).get, wn.__all__) if isinstance(each, type)]
    assert wn.TestResult in classes
    for each in classes:
        assert f"class {each.__name__}" in inspect.getsource(each)


def test_the_diagnosis_asks_the_model_and_not_its_name():
    for path in (ROOT / "_diagnosis").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not read & {"family", "spec"}, path.name
