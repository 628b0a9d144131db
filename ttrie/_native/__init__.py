"""Machine code for NumPy arrays, made at run time with LLVM.

`compiler` turns a *stage*, a loop in the terms of `tracing`, into a function. A `script` calls
such functions and those of BLAS in turn. `replay` runs small array algebra as a script, which it
gets by calling the algebra once on `symbols`. `trust` says whether any of this may be used.
"""
