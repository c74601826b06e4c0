"""The `numpy` backend: fused Numba kernels."""
