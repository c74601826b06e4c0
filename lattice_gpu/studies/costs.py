"""What a study will cost, before it is run."""

from pathlib import Path

import pandas as pd

from lattice_gpu.ensemble.batches import Resources, choose_batch_size
from lattice_gpu.ensemble.job import SNAPSHOTS
from lattice_gpu.ensemble.settings import checked_settings
from lattice_gpu.ensemble.timing import updates_per_second
from lattice_gpu.studies.seed_file import usual_start
from lattice_gpu.studies.study_file import StudySource, read_study
from theory import Model


def estimate_costs(study: StudySource, folder: Path, resources: Resources) -> pd.DataFrame:
    """Each point's plan, with its time on one device of this machine, its memory and its disk."""
    described = read_study(study)
    points = described.points(usual_start(folder, described.seed))
    rates: dict[tuple[str, str], float] = {}
    rows = []
    for point in points:
        settings, summary = point.job.settings, point.job.summary
        backend = resources.open(settings)
        if (kind := (backend.name, settings.dtype)) not in rates:
            probe = checked_settings(Model(1, 0.1, 0.01, 1), (128, 128), dtype=settings.dtype)
            rates[kind] = updates_per_second(backend, probe)
        size = choose_batch_size(
            backend, settings, resources.batch_size, point.realisations, summary
        )
        # Reducing a field costs about one update for each value that it holds.
        updates = point.realisations * (settings.plan.updates + summary.footprint)
        memory = backend.memory_needed(settings.plan, settings.dtype, summary)
        snapshots = SNAPSHOTS * point.job.field_bytes
        rows.append(
            {
                "point": point.label,
                "realisations": point.realisations,
                "sweeps": "+".join(str(level.sweeps) for level in settings.plan.levels[1:]),
                "seconds": updates / rates[kind] + 0.05 * len(point.job.radii),
                "memory": memory.for_batch(size),
                "disk": snapshots + 10**5 + 100 * point.job.class_count * len(point.job.radii),
            }
        )
    return pd.DataFrame(rows)
