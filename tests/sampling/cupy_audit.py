"""Check every array call in the library against the real CuPy, which imports without a GPU.

Run as a script, this prints one line per fault, and then how many calls it checked.
"""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path
from unittest import mock

import array_api_compat.cupy
import cupy
import cupyx
import numpy as np

import ttrie
import ttrie_solvers
from ttrie._arrays import checked_factorisations
from ttrie._sampling.cuda.launch import VARIANTS, source

_THROUGH_NAMESPACE = re.compile(r"(?:(?:\w+\.)*_?xp|namespace\([^()]*\))\.([\w.]+)")
_ARRAY_ATTRIBUTES = "mT", "device", "get", "nbytes", "__float__", "__matmul__", "__reduce__"


def faults_in(code):
    """Yield the line and the fault, or None, of each use of an array namespace in `code`."""
    nodes = list(ast.walk(ast.parse(code)))
    calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        found = isinstance(node, ast.Attribute) and _THROUGH_NAMESPACE.fullmatch(ast.unparse(node))
        if found:
            yield node.lineno, _fault(found[1], calls.get(node))


def _fault(name, call):
    try:
        function = reduce(getattr, name.split("."), array_api_compat.cupy)
    except AttributeError:
        return f"CuPy has no {name}"
    if call is None or any(isinstance(argument, ast.Starred) for argument in call.args):
        return None
    try:
        inspect.signature(function).bind(*call.args, **{k.arg: k for k in call.keywords if k.arg})
    except ValueError:  # written in Cython, with no signature to read
        return None
    except TypeError as error:
        return f"{name}: {error}"
    return None


def main():
    planted = [fault for _, fault in faults_in("xp.take(a, b, mode=1); self._xp.absent()")]
    assert len(planted) == 2 and all(planted)
    assert all(hasattr(cupy.ndarray, name) for name in _ARRAY_ATTRIBUTES)

    options = VARIANTS[0].options
    assert cupy.RawModule(code=source(), options=options).options == options
    assert callable(cupy.RawModule.get_function) and callable(cupy.cuda.runtime.getDevice)

    # Only an array could say that it is CuPy's, and none can be made without a GPU.
    with mock.patch.object(array_api_compat, "is_cupy_array"), checked_factorisations(None):
        assert cupyx.geterr()["linalg"] == "raise"
    assert cupyx.geterr()["linalg"] == "ignore" and cupy.linalg.LinAlgError is np.linalg.LinAlgError

    checked = 0
    for package in (ttrie, ttrie_solvers):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for line, fault in faults_in(path.read_text(encoding="utf-8")):
                checked += 1
                if fault:
                    print(f"{path}:{line}: {fault}")
    print(checked)


if __name__ == "__main__":
    main()
