"""The passes tuned for NumPy arrays.

`plan` sorts a shard's samples into tries. `program` writes a pass as a list of `stages`, which
`compiler` turns into machine code by `tracing` them. `kernels` runs programs on threads.
"""
