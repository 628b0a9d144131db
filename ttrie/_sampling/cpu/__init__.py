"""The passes tuned for NumPy arrays, compiled by Numba."""
