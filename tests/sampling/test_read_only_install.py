import os
import shutil
import subprocess
import sys
from pathlib import Path

import ttrie

PROGRAM = """
import ttrie
print(ttrie.__file__)
print(ttrie.impute([[1.0, 2.0], [3.0, float("nan")]], 1, solver="rcg-quotient")[1, 1].round(6))
"""


def test_the_tuned_path_runs_with_nowhere_to_cache(tmp_path):
    copy = tmp_path / "ttrie"
    shutil.copytree(Path(ttrie.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of each folder stops even a superuser from writing there.
    blocked = copy / "_sampling" / "cpu" / "__pycache__"
    blocked.touch()
    caches = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    output = subprocess.check_output(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=os.environ | caches, text=True
    )
    assert output.split() == [str(copy / "__init__.py"), "6.0"]
    assert not list(tmp_path.rglob("*.nbi"))
