"""Tensors with holes, and models, in files."""
