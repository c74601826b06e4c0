"""The kinds of stored file, each with a version of its own.

To change what one holds, raise its version here and add a step in `migrations`.
"""

from dataclasses import dataclass
from typing import Any

from lattice_gpu.version import __version__


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    def header(self) -> dict[str, Any]:
        """Give the attributes that every file of this format holds about itself."""
        return {
            "format": self.name,
            "format_version": self.version,
            "lattice_gpu_version": __version__,
        }


ENSEMBLE = Format("lattice-gpu ensemble", 5)
MEASUREMENT = Format("lattice-gpu measurement", 1)
SOLUTION = Format("lattice-gpu solution", 2)
PIECE = Format("lattice-gpu piece", 4)
STUDY = Format("lattice-gpu study", 4)
STUDY_SEED = Format("lattice-gpu study seed", 3)
FIT = Format("lattice-gpu fit", 3)
COMMUNITY_FIT = Format("lattice-gpu community fit", 1)
FORECAST = Format("lattice-gpu forecast", 2)
UPSCALING = Format("lattice-gpu upscaling", 2)
SYNTHETIC_CENSUS = Format("lattice-gpu synthetic census", 4)
CHECK = Format("lattice-gpu check", 1)
CHECK_REPORT = Format("lattice-gpu check report", 2)

FORMATS = (
    ENSEMBLE,
    MEASUREMENT,
    SOLUTION,
    PIECE,
    STUDY,
    STUDY_SEED,
    FIT,
    COMMUNITY_FIT,
    FORECAST,
    UPSCALING,
    SYNTHETIC_CENSUS,
    CHECK,
    CHECK_REPORT,
)
