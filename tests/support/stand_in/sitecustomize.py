"""With this folder on PYTHONPATH, every new Python process runs `cupy` on the stand-in."""

from tests.support.fake_cupy import emulated_backend

lasting = emulated_backend()
lasting.__enter__()
