"""What `lattice-gpu theory` prints and writes of an exact solution on a lattice."""

from pathlib import Path
from typing import TYPE_CHECKING

from lattice_gpu.cli.dynamics import about_the_loss
from lattice_gpu.cli.printing import print_paragraph, print_remarks, print_table, print_written
from lattice_gpu.errors import InputError, counted

if TYPE_CHECKING:
    from lattice_gpu.ensemble.settings.inputs import Inputs
    from lattice_gpu.storage.contents import Contents

_BY_TIME = (
    "time", "cell_mean", "cell_variance", "total_mean", "total_variance", "total_presence_counts",
    "total_species", "survival", "mean_square_radius",
    "species_lost_since", "extinction_debt",
)  # fmt: skip
_BY_RADIUS = (
    "radius", "disc_mean", "disc_variance", "autocorrelation", "presence_counts", "presence_exact",
    "presence_counts_exact", "species", "species_exact",
)  # fmt: skip


def print_solving_cost(inputs: Inputs, radii: tuple[float, ...]) -> None:
    from lattice_gpu.ensemble.results.reference_costs import seconds_to_solve
    from lattice_gpu.ensemble.solving import memory_to_solve, require_linear, threads_to_solve
    from lattice_gpu.machine import format_bytes
    from lattice_gpu.progress import format_duration

    require_linear(inputs)
    seconds = seconds_to_solve(inputs, radii, threads_to_solve(inputs))
    print_paragraph(
        f"{_subject(inputs, radii)}: about {format_duration(seconds)} here, and "
        f"{format_bytes(memory_to_solve(inputs))} of memory. Nothing was run."
    )


def solve_and_print(
    inputs: Inputs, radii: tuple[float, ...], out: Path | None, force: bool, progress: bool | None
) -> None:
    from lattice_gpu.ensemble.solving import solution
    from lattice_gpu.model_parameters import about_time
    from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file, write_files

    whole = out if out and out.suffix == ".nc" else None
    if out and not whole:
        prepare_file(out)
        # A table or a figure does not say what it is of, and solving first could take long.
        if out.exists() and not force:
            raise InputError(f"'{out}' already exists. {OVERWRITE_REMEDY}")
    result = solution(inputs, radii, whole, force, progress)
    by_time, by_radius = _columns(result, _BY_TIME), _columns(result, _BY_RADIUS)
    print_paragraph(f"{_subject(inputs, radii)}.")
    print_table({label: result[name].ravel() for label, name in by_time.items()}, 4, thin=True)
    remarks = ["Means and variances are of one species' individuals."]
    remarks += ["They are averages over the community's species."] * ("pool" in result)
    if "total_presence_counts" in by_time:
        remarks.append(
            '"total" is the whole lattice. "presence_counts" is the share of species with at least '
            "one whole individual. Shares are good to about 0.0005."
        )
    if by_radius:
        at_last = {label: result[name].ravel()[-len(radii) :] for label, name in by_radius.items()}
        print_table(at_last, 4, thin=True)
        remarks += ["The discs are at the last time."] * bool(inputs.times)
    if "presence_exact" in result:
        remarks.append(
            'The columns that end in "exact" are not this lattice\'s: they are for continuous, '
            "endless space. They differ in discs a few cells wide, and on a torus not much wider "
            "than lambda."
        )
    remarks += [about_time(inputs.model.mu)] * bool(inputs.times)
    remarks += [about_the_loss(result)] if "extinction_debt" in by_time else []
    remarks += ["Every value, with any maps and fragments, goes to --out FILE.nc."] * (not whole)
    print_remarks(*remarks)
    if out:
        files = {} if whole else _file(result, by_time | by_radius, out)
        print_written(write_files(files, force=force) or [out])


def _subject(inputs: Inputs, radii: tuple[float, ...]) -> str:
    from lattice_gpu.ensemble.settings.inputs import in_words

    parts = [counted(len(inputs.times), "time")] if inputs.times else []
    parts += [counted(len(radii), "radius", "radii")] * bool(radii)
    if inputs.landscape:
        parts.append(counted(int(inputs.problem.domain.fragments.max()) + 1, "fragment"))
    subject = f"Exact values on {in_words(inputs.shape)}"
    return f"{subject}, for {' and '.join(parts)}" if parts else subject


def _columns(result: Contents, labels: tuple[str, ...]) -> dict[str, str]:
    """Name the variable of each label that has one. The paper's means are always exact."""
    names = {}
    for label in labels:
        candidates = (label, f"{label}_lattice", *[f"{label}_theory"] * label.endswith("mean"))
        if found := [name for name in candidates if name in result]:
            names[label] = found[0]
    return names


def _file(result: Contents, columns: dict[str, str], out: Path) -> dict[Path, bytes]:
    if out.suffix == ".csv":
        from lattice_gpu.storage.files import csv_bytes

        values = result.to_dataset()[list(columns.values())]
        # A row for each time and radius, or one row if there is neither.
        table = values.expand_dims("row").to_dataframe().reset_index()[list(columns.values())]
        return {out: csv_bytes(table.set_axis(list(columns), axis=1))}
    from lattice_gpu.plots.plotting import plot
    from lattice_gpu.plots.style import render

    return render(plot(result.to_dataset()), out.with_suffix(""), (out.suffix[1:],))
