"""Tensor trains with a prior: the variational train, and penalised splines."""
