"""`solve`: the exact values of `simulate`, with no sampling."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from lattice_gpu.ensemble.results.dataset import contents_of, replay_arguments
from lattice_gpu.ensemble.results.reference_costs import seconds_to_solve
from lattice_gpu.ensemble.results.references import References
from lattice_gpu.ensemble.settings.cautions import doubts_about_edges
from lattice_gpu.ensemble.settings.inputs import Inputs, checked_inputs, checked_radii
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.machine import available_cores, available_memory, require_memory
from lattice_gpu.options.declaring import defaults, require_known, takes_options
from lattice_gpu.options.runs import ProblemOptions, Shared
from lattice_gpu.paths import file_path
from lattice_gpu.progress import Pace, progress_bar, say_if_long
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file
from lattice_gpu.storage.netcdf import load, parts_folder, save_result
from theory import Community, Model
from theory.array_types import Floats
from theory.solutions.past import Past

if TYPE_CHECKING:
    import xarray as xr

# For each cell: at each output, the maps and the adjoints; and what one thread works on.
_OUTPUT_BYTES, _THREAD_BYTES = 80, 160


@takes_options(ProblemOptions, Shared)
def solve(
    model: Model | Community,
    shape: int | str | Sequence[int] | None = None,
    *,
    radii: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool | None = None,
    **options: Unpack[ProblemOptions],
) -> xr.Dataset:
    """Solve the equation for its means, variances, presence and losses, with no sampling.

    Args:
        model: A `theory.Model`, or a `theory.Community`. Values are then averages over its species.
        out: A NetCDF file, which `load` opens.

    Returns:
        A Dataset of the reference values that `simulate` gives with its estimates, by the same
            names and in the same units. Examples are "pcf_lattice" and, after a clearing,
            "extinction_debt_lattice". On a landscape, every fragment is solved.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> exact = lg.solve(model, (32, 32), radii=[1, 2])
        >>> exact["disc_variance_lattice"].round(2).values.tolist()
        [0.3, 1.47]
    """
    require_known(solve, options)
    inputs = checked_inputs(model, shape, options)
    path = None if out is None else file_path(out)
    return solution(inputs, checked_radii(radii, inputs), path, force, progress).to_dataset()


def solution(
    inputs: Inputs, radii: tuple[float, ...], path: Path | None, force: bool, progress: bool | None
) -> Contents:
    """Solve a checked problem, and save its exact values at any `path`."""
    require_linear(inputs)
    remedy = "Ask for fewer times or a coarser spacing."
    require_memory(memory_to_solve(inputs), "This solution needs", remedy)
    options = {name: inputs.recorded(name) for name in defaults(ProblemOptions)}
    arguments = {**inputs.model_record, "shape": inputs.shape, **options, "radii": radii}
    arguments = {name: one for name, one in arguments.items() if one is not None}
    attributes = {
        **formats.SOLUTION.header(),
        "arguments": replay_arguments(inputs.model, arguments),
    }
    if path:
        prepare_file(path)
        if not force:
            _require_nothing_else_at(path, attributes)
    for doubt in doubts_about_edges(inputs.problem):
        warnings.warn(doubt, LatticeWarning, stacklevel=4)
    say_if_long(seconds_to_solve(inputs, radii, threads_to_solve(inputs)))
    references = References(inputs, radii, partial(_every_fragment, inputs, progress)).solve()
    result = contents_of(inputs, radii, references.values, arguments | attributes, {})
    if path:
        save_result(result, path)
    references.warn_of_failures(stacklevel=4)
    return result


def require_linear(inputs: Inputs) -> None:
    if not inputs.problem.is_linear:
        raise InputError(
            f"Only a linear equation is solved exactly, and {inputs.problem.lack_of_stationary_law}"
            ". Use simulate, with the same initial and times."
        )


def memory_to_solve(inputs: Inputs) -> int:
    outputs = 0 if inputs.problem.is_snapshot else len(inputs.problem.output_times)
    return math.prod(inputs.shape) * (_OUTPUT_BYTES * outputs + _THREAD_BYTES)


def threads_to_solve(inputs: Inputs) -> int:
    """Count the threads that fit in memory, if each fragment's window is the whole lattice."""
    fitting = available_memory() // (_THREAD_BYTES * math.prod(inputs.shape))
    return max(min(available_cores(), fitting), 1)


def _every_fragment(inputs: Inputs, progress: bool | None, past: Past) -> Floats:
    count = 1 + int(inputs.problem.domain.fragments.max())
    pool = ThreadPoolExecutor(threads_to_solve(inputs))
    try:
        # The wait has been foreseen, and fragments differ too much in size to give a pace.
        with progress_bar(progress, "Fragments", count, pace=Pace(0)) as advance:
            return past.solve(mapper=pool.map, advance=advance)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _require_nothing_else_at(path: Path, attributes: Mapping[str, Any]) -> None:
    if parts_folder(path).exists():
        raise InputError(f"'{path}' is the place of an unfinished simulation. {OVERWRITE_REMEDY}")
    if not path.exists():
        return
    try:
        with load(path) as stored:
            is_solution = stored.attrs["format"] == formats.SOLUTION.name
            arguments = json.loads(stored.attrs["arguments"]) if is_solution else None
    except InputError:
        arguments = None
    if arguments != json.loads(attributes["arguments"]):
        raise InputError(f"'{path}' already holds something different. {OVERWRITE_REMEDY}")
