"""Riemannian geometries of the tensors of one rank. None of them sees a sample."""
