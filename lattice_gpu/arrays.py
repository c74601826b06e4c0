"""The array library that shared code runs on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

# A NumPy, CuPy or JAX array. Shared code keeps to the Python array API standard.
type Array = Any


@dataclass(frozen=True)
class ArrayLibrary:
    xp: Any
    fft: Any


HOST = ArrayLibrary(np, scipy.fft)
