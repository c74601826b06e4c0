"""The `cupy` backend: fused CUDA kernels."""
