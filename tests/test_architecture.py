"""The rules of docs/architecture.md that the source itself shows."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

from statespaces.numerics import margins

ROOT = Path(__file__).parent.parent
PACKAGES = ["statespaces", "kernels", "approximations", "valuation"]
MARGINS = "statespaces.numerics.margins"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {
    module_name(path): path.read_text(encoding="utf-8")
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
}
TREES = {name: ast.parse(source) for name, source in SOURCES.items()}


def imports_of(tree):
    """Return the library's modules that a module imports, for typing or within a function too."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module in TREES:
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                found.add(submodule if submodule in TREES else node.module)
    return found


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_members(node):
    """Return the private names that the classes within a node define."""
    names = set()
    for child in ast.walk(node):
        if isinstance(child, ast.FunctionDef):
            names.add(child.name)
        elif isinstance(child, ast.AnnAssign) and isinstance(child.target, ast.Name):
            names.add(child.target.id)
        elif isinstance(child, ast.Attribute) and isinstance(child.ctx, ast.Store):
            names.update([child.attr] if ast.unparse(child.value) == "self" else [])
    return set(filter(is_private, names))


def foreign_privates(tree):
    used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    imported = {alias.name for node in imports for alias in node.names}
    return set(filter(is_private, (used - private_members(tree)) | imported))


def test_a_foreign_private_attribute_is_noticed():
    assert foreign_privates(ast.parse("from a import _b\nspace._has(x)")) == {"_b", "_has"}


def test_no_module_uses_a_private_name_of_another():
    assert {name: found for name, tree in TREES.items() if (found := foreign_privates(tree))} == {}


def test_no_class_overrides_a_private_member_of_another_module():
    classes = [
        (module, node)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    ]
    overrides = [
        (child.name, name)
        for module, child in classes
        for base in child.bases
        for other, parent in classes
        if other != module and parent.name == ast.unparse(base).partition("[")[0]
        for name in private_members(child) & private_members(parent)
    ]
    assert overrides == []


def test_imports_form_no_cycle():
    order = graphlib.TopologicalSorter({name: imports_of(tree) for name, tree in TREES.items()})
    assert set(order.static_order()) == set(TREES)


@pytest.mark.parametrize(
    "module",
    [
        "kernels.intensity.proofs",
        "kernels.intensity.graphs",
        "statespaces.expressions.analysis.continuity",
        "statespaces.expressions.analysis.derivatives",
        "statespaces.expressions.analysis.ranges",
        "statespaces.expressions.graph.enclosure",
        *(name for name in TREES if ".proofs." in name),
    ],
)
def test_no_proof_uses_a_margin(module):
    assert MARGINS not in imports_of(TREES[module])


def test_every_margin_is_used():
    used = {name for source in SOURCES.values() for name in re.findall(r"margins\.(\w+)", source)}
    assert {name for name in vars(margins) if name.isupper()} <= used


def test_the_architecture_page_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = re.findall(rf"`((?:{'|'.join(PACKAGES)}|tests)/[\w/.]*)`", page)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
