"""What `lattice-gpu theory` prints and writes of an exact solution on a lattice."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from lattice_gpu.cli.dynamics import about_the_loss
from lattice_gpu.cli.printing import print_table, print_written
from lattice_gpu.cli.summaries import print_paragraph
from lattice_gpu.errors import counted

if TYPE_CHECKING:
    from lattice_gpu.ensemble.settings.inputs import Inputs
    from lattice_gpu.storage.contents import Contents

_WHOLE = ("total_mean", "total_variance", "total_presence_counts")
_IN_TIME = ("cell_mean", "cell_variance", *_WHOLE, "species_lost_since", "extinction_debt")
_MOST_ROWS = 20


def print_solving_cost(inputs: "Inputs", radii: tuple[float, ...]) -> None:
    from lattice_gpu.ensemble.results.reference_costs import seconds_to_solve
    from lattice_gpu.ensemble.solving import memory_to_solve, threads_to_solve
    from lattice_gpu.machine import format_bytes
    from lattice_gpu.progress import format_duration

    seconds = seconds_to_solve(inputs, radii, threads_to_solve(inputs))
    print_paragraph(
        f"{_subject(inputs, radii)}: about {format_duration(seconds)} here, and "
        f"{format_bytes(memory_to_solve(inputs))} of memory. Nothing was run."
    )


def solve_and_print(
    inputs: "Inputs",
    radii: tuple[float, ...],
    counts: bool,
    out: Path | None,
    force: bool,
    progress: bool | None,
) -> None:
    from lattice_gpu.ensemble.solving import solution
    from lattice_gpu.model_parameters import about_time
    from lattice_gpu.storage.files import prepare_file, write_files

    if out:
        prepare_file(out)
    whole = out if out and out.suffix == ".nc" else None
    result = solution(inputs, radii, whole, force, progress)
    table = _table_of(result, counts)
    count = len(next(iter(table.values())))
    stride = -(-count // _MOST_ROWS)
    print_paragraph(f"{_subject(inputs, radii)}.")
    print()
    print_table({name: values[::-stride][::-1] for name, values in table.items()}, digits=4)
    print()
    remarks = [f"One row in {stride} is shown."] * (stride > 1)
    if "total_mean" in table:
        remarks.append(
            'Means and variances are of one species\' individuals, and "total" is the whole '
            'lattice. "presence_counts" is the share of species with at least one whole individual.'
        )
    remarks += [about_time(inputs.model.mu)] * bool(inputs.times)
    remarks += [about_the_loss(result)] if "extinction_debt" in table else []
    remarks += ["Every value, with any maps and fragments, goes to --out FILE.nc."] * (not whole)
    print_paragraph(" ".join(remarks))
    if out:
        print_written([out] if whole else write_files(_file(result, table, out), force=force))


def _subject(inputs: "Inputs", radii: tuple[float, ...]) -> str:
    from lattice_gpu.ensemble.settings.inputs import in_words

    parts = [counted(len(inputs.times), "time")] if inputs.times else []
    parts += [counted(len(radii), "radius", "radii")] * bool(radii)
    if inputs.landscape:
        parts.append(counted(int(inputs.problem.domain.fragments.max()) + 1, "fragment"))
    return f"Exact values on {in_words(inputs.shape)}" + f", for {' and '.join(parts)}" * bool(
        parts
    )


def _table_of(result: "Contents", counts: bool) -> dict[str, list[Any]]:
    """A row for each time, or else for each radius, or else one for the whole."""
    import numpy as np

    names: tuple[str, ...] = ("time", *_IN_TIME)
    if "time" not in result and "disc_variance_lattice" in result:
        names = ("radius", "disc_mean", "disc_variance", "presence" + "_counts" * counts)
    table = {}
    for name in names:
        # The paper's means are exact on any lattice.
        suffixes = ("", "_lattice", "_exact", *["_theory"] * name.endswith("mean"))
        if found := [name + suffix for suffix in suffixes if name + suffix in result]:
            table[name] = np.ravel(result[found[0]]).tolist()
    return table


def _file(result: "Contents", table: dict[str, list[Any]], out: Path) -> dict[Path, bytes]:
    if out.suffix == ".csv":
        import pandas as pd

        from lattice_gpu.storage.files import csv_bytes

        return {out: csv_bytes(pd.DataFrame(table))}
    from lattice_gpu.plots.plotting import plot
    from lattice_gpu.plots.style import render

    return render(plot(result.to_dataset()), out.with_suffix(""), (out.suffix[1:],))
