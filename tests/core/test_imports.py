"""Imports point one way, and form no cycle. Those inside functions count too."""

import ast
import graphlib
import re
from pathlib import Path

import sparsels

ROOT = Path(sparsels.__file__).parent
LAYERS = [
    {"errors"},
    {"linalg"},
    {"storage"},
    {"problems", "result", "operators"},
    {"form"},
    {"judge"},
    {"methods"},
    {"plan"},
    {"api", "estimate"},
    {"batch", "io", "compat", "sklearn", "cvxpy", "papers", "plot", "datasets"},
    {"cli", "__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported_by(path):
    """The package's modules that a file imports; a public name stands for the module that defines it."""
    homes = {name: module for module, names in sparsels._NAMES_BY_MODULE.items() for name in names}
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names = [f"{node.value.id}.{node.attr}"]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in (name.removeprefix("sparsels.") for name in names if name.startswith("sparsels.")):
            if module := name if name in FILES else name.rpartition(".")[0] or homes.get(name):
                yield module


GRAPH = {module: set(imported_by(path)) - {module} for module, path in FILES.items()}


def height(module):
    return HEIGHT[module.partition(".")[0]]


def test_no_module_imports_from_a_layer_above():
    assert "plan.auto" in GRAPH["api.solving"]
    assert [(module, used) for module in GRAPH for used in GRAPH[module] if height(used) > height(module)] == []


def test_no_cycle_among_modules_or_among_packages():
    packages = {}
    for module, used in GRAPH.items():
        top = module.partition(".")[0]
        packages.setdefault(top, set()).update({name.partition(".")[0] for name in used} - {top})
    for graph in (GRAPH, packages):
        assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_no_method_asks_for_the_type_of_its_linear_system():
    asking = re.compile(r"isinstance\([^)]*(System|Factor)\b|system\.name (==|!=|in) ")
    assert asking.search("if isinstance(system, CgSystem):")
    methods = {module: path.read_text() for module, path in FILES.items() if module.startswith("methods.")}
    assert [module for module, text in methods.items() if asking.search(text)] == []
