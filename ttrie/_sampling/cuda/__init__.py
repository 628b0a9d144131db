"""The passes as fused CUDA kernels, for samples that are CuPy arrays."""
