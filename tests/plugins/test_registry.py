"""Plugins as installed distributions: sound, broken and rival ones."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest

import ttrie
import ttrie.plugin
from ttrie._solving import registry

TABLE = np.outer([1.0, 2.0, 3.0], [1.0, 2.0])
SOUND = "from ttrie_solvers import GaussNewton as Mine"
PLUGINS = Path(__file__).parents[2] / "plugins"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as pip would, in a folder that is on the path for one test."""
    modules = []

    def write(module, solver, source):
        info = tmp_path / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[ttrie.solvers]\n{solver} = {module}:Mine\n")
        (tmp_path / f"{module}.py").write_text(source)
        modules.append(module)
        monkeypatch.syspath_prepend(tmp_path)
        registry._load.cache_clear()

    yield write
    registry._load.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


def test_a_plugin_is_listed_without_loading_and_runs_by_name(install):
    install("sound", "mine", SOUND)
    assert "mine" in ttrie.available_solvers()
    assert "sound" not in sys.modules
    assert ttrie.complete(TABLE, 1, solver="mine").converged


@pytest.mark.parametrize(
    "source", ["import not_installed", "def (", "Other = 1", "Mine = 3", "raise SystemExit(1)"]
)
def test_a_broken_plugin_is_named_and_takes_nothing_else_down(install, source):
    install("cracked", "mine", source)
    with pytest.raises(ImportError, match=r"'mine' from cracked \(cracked:Mine\) failed to load"):
        ttrie.complete(TABLE, 1, solver="mine")
    assert {"mine", "auto"} <= set(ttrie.available_solvers())
    assert ttrie.complete(TABLE, 1, solver="rcg-quotient").converged


def test_two_plugins_with_one_name_are_both_named(install):
    install("first", "rgd-quotient", SOUND)
    with pytest.raises(ValueError, match="registered by") as caught:
        ttrie.complete(TABLE, 1, solver="rgd-quotient")
    assert "first (first:Mine)" in str(caught.value)
    assert "ttrie (ttrie_solvers" in str(caught.value)
    assert ttrie.complete(TABLE, 1, solver="rank-increasing").converged


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'rcg' is unknown.*rcg-quotient"):
        ttrie.complete(TABLE, 1, solver="rcg")


def test_plugins_import_public_names_only():
    public = {"ttrie": ttrie.__all__, "ttrie.plugin": ttrie.plugin.__all__}
    sources = [*PLUGINS.glob("ttrie_solvers/**/*.py"), *PLUGINS.glob("*/ttrie_als/*.py")]
    imports = [
        (node.module, alias.name)
        for path in sources
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "ttrie"
        for alias in node.names
    ]
    assert imports
    assert [(module, name) for module, name in imports if name not in public.get(module, ())] == []
