"""Imports point one way, and plugins use public names only."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"_arrays", "_atomic", "_extras", "_limits", "_warning", "_progress"},
    {"_cores", "_native"},
    {"_geometry", "_sampling"},
    {"_solving", "_data"},
    {"_api"},
    {"__init__", "plugin"},
    {"_cli", "sklearn", "testing"},
    {"__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted(path.stem for path in ROOT.glob("ttrie/*") if path.stem in HEIGHT)
)
def test_the_core_imports_only_from_below(part):
    for path in [*ROOT.glob(f"ttrie/{part}.py"), *ROOT.glob(f"ttrie/{part}/**/*.py")]:
        for package, *rest in (name.split(".") for name in imported(path)):
            assert package != "ttrie_solvers", path
            if package == "ttrie":
                target = rest[0] if rest and rest[0] in HEIGHT else "__init__"
                assert target == part or HEIGHT[target] < HEIGHT[part] or not HEIGHT[target], (
                    path,
                    target,
                )


@pytest.mark.parametrize(
    ("package", "above"), [("labels", ("containers", "files")), ("containers", ("files",))]
)
def test_data_imports_point_from_files_to_containers_to_labels(package, above):
    paths = list(ROOT.glob(f"ttrie/_data/{package}/**/*.py"))
    banned = tuple(f"ttrie._data.{name}" for name in above)
    assert paths
    assert [name for path in paths for name in imported(path) if name.startswith(banned)] == []


def test_every_part_of_the_core_has_a_layer():
    assert {
        path.relative_to(ROOT).parts[1].removesuffix(".py") for path in ROOT.glob("ttrie/**/*.py")
    } <= set(HEIGHT)


def test_plugins_import_no_private_name_of_the_core():
    names = [name for path in ROOT.glob("plugins/**/*.py") for name in imported(path)]
    assert [name for name in names if name.startswith("ttrie.") and "._" in name] == []
