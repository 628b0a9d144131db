"""Conformance checks for plugins. They need no test runner, and raise `AssertionError`."""

from ttrie.testing._geometry import check_geometry
from ttrie.testing._solver import check_solver

__all__ = ["check_geometry", "check_solver"]
