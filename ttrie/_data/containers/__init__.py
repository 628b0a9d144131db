"""Tensors with holes in Python objects: arrays, xarray, SciPy and tables."""
