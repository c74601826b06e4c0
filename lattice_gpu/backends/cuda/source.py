"""The CUDA source, which needs no CuPy to read."""

from importlib import resources

import numpy as np

from lattice_gpu.estimators.classes import CLASSES_PER_OCTAVE, OCTAVE_STEPS
from lattice_gpu.sampling.stepping.schedule import FULL_STEP_ROUNDING, TINY
from lattice_gpu.sampling.streams import POISSON_ATTEMPT

OPTIONS = ("--std=c++17",)
_FILES: tuple[str, ...] = ("common", "sweep", "step", "split")
_FILES += tuple(f"measuring/{name}" for name in ("pairs", "discs", "outputs", "sums"))
_REALS = {"float32": "float", "float64": "double"}


def source_for(dtype: str) -> str:
    folder = resources.files(__package__)
    return "\n".join(
        [
            f"typedef {_REALS[dtype]} Real;",
            f"#define CLASSES_PER_OCTAVE {CLASSES_PER_OCTAVE}",
            f"#define OCTAVE_STEPS {_steps_as_pairs(dtype)}",
            f"#define TINY {TINY}",
            f"#define FULL_STEP_ROUNDING {FULL_STEP_ROUNDING}",
            f"#define POISSON_ATTEMPT {POISSON_ATTEMPT}u",
            *(folder.joinpath(f"{name}.cu").read_text(encoding="utf-8") for name in _FILES),
        ]
    )


def _steps_as_pairs(dtype: str) -> str:
    """Write out each of `OCTAVE_STEPS` and what it rounded off, as a `Wide` holds them."""
    high = np.array(OCTAVE_STEPS, dtype)
    low = (np.array(OCTAVE_STEPS) - high).astype(dtype)
    return ", ".join(map(float.hex, np.column_stack([high, low]).ravel().tolist()))
