"""The back ends, their threads and their kernels, in numba and CUDA."""
