"""What the kernels need from numba: a safe cache, vector types, and a barrier for threads."""
