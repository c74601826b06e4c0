"""What a study will cost, before it is run."""

from pathlib import Path

import pandas as pd

from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.timing import Pricer
from lattice_gpu.studies.seed_file import usual_defaults
from lattice_gpu.studies.study_file import StudySource, read_study


def estimate_costs(
    study: StudySource, folder: Path, resources: Resources, keep_fields: bool = False
) -> pd.DataFrame:
    """Tabulate each point's plan, its time on one device here, its memory and its disk."""
    described, pricer, rows = read_study(study, keep_fields), Pricer(resources), []
    for point in described.points(usual_defaults(folder, described.seed), folder):
        settings, cost = point.job.settings, pricer.cost(point.job, point.realisations)
        row = {"point": point.label, "realisations": point.realisations}
        row["sweeps"] = "+".join(str(level.sweeps) for level in settings.plan.levels[1:])
        if "time_steps" in settings.record:
            row["steps"] = settings.record["time_steps"]
        row |= {"seconds": cost.seconds, "memory": cost.memory, "disk": cost.disk}
        rows.append(row | {"shape": "x".join(map(str, settings.shape))})
    return pd.DataFrame(rows)
