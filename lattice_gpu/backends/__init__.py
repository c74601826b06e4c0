"""The only code that names Numba, JAX or CuPy. Each backend is imported when first asked for."""
