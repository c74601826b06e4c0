"""The type of an array of real numbers on the host."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
