"""The options of a simulation, and the arguments that several functions and commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypedDict

from lattice_gpu.options.declaring import Flag, Group

# What `start` and `step_law` are where neither a call nor a stored run says.
USUAL_DEFAULTS = {"start": "matched", "step_law": "poisson-gamma"}


class ModelOptions(TypedDict, total=False):
    """The ways in which a command or a study names its model.

    Args:
        D: Dispersal, as a diffusion coefficient, in length squared per unit time.
        b: Immigration, in individuals of one species per unit area and time. It may be 0.
        mu: The death rate less the birth rate, per unit time. It may have any sign. With the scales
            it is 1 unless given.
        sigma: The strength of demographic noise. Its square is in individuals per unit time.
        competition: c, which adds -c n^2 to the equation, in area per individual and unit time.
        correlation_length: The width of the clumps, lambda = sqrt(D / mu).
        rho: The strength of clumping, sigma / sqrt(b). In two dimensions it is a length.
        density: Individuals of one species per unit area, b / mu.
        fit: Take the model from a fit's folder or its fit.json. Lengths are then in metres.
        community: Unequal species: a table with a row for each, and the columns b and sigma, or
            density and rho. Give the other parameters as flags or as columns.
    """

    D: Annotated[float | None, Flag(Group.MODEL, "NUMBER")]
    b: Annotated[float | None, Flag(Group.MODEL, "RATE")]
    mu: Annotated[float | None, Flag(Group.MODEL, "RATE")]
    sigma: Annotated[float | None, Flag(Group.MODEL, "NUMBER")]
    competition: Annotated[float | None, Flag(Group.MODEL, "NUMBER")]
    correlation_length: Annotated[float | None, Flag(Group.MODEL, "LENGTH")]
    rho: Annotated[float | None, Flag(Group.MODEL, "NUMBER")]
    density: Annotated[float | None, Flag(Group.MODEL, "NUMBER")]
    fit: Annotated[Path | None, Flag(Group.MODEL, "PATH")]
    community: Annotated[Path | None, Flag(Group.MODEL, "FILE")]


class ProblemOptions(TypedDict, total=False):
    """The options that, with the model and the shape, decide the exact solution.

    Args:
        spacing: The side of a cell, in the model's unit of length. By default 1, or the map's.
            Fields hold individuals per cell. As a flag: A map that has a scale is resampled to it,
            in metres.
        boundary: "periodic" for a torus, "open" for a window on infinite space, or "closed" for
            walls that nobody crosses. By default "periodic", or "closed" on a map.
        times: The rising times at which to look at each field, in the model's unit of time. A model
            given by its scales has mu = 1 unless mu is given too. As a flag: Type them as 0,10,100,
            or as two ends and a count: 0:100:11, or 1:1000:30:log for equal ratios.
        initial: The field at time 0, in individuals per cell: one for all, or one for each
            realisation. It may be a .npy, NetCDF, CSV or map file, or one number for every cell.
            "intact" is unbroken forest that is cleared to `landscape` at time 0. By default, the
            stationary state. It needs `times`. In Python: A field may also be an array.
        landscape: A map of habitat, which gives the shape and the spacing. In Python: Give a
            Landscape or its file. Maps that follow one another go in a dictionary by the time from
            which each holds, starting at 0. As a flag: It may be a GeoTIFF, shapefile, PNG, .npy
            or other file. Give maps that follow one another each with the time from which it holds,
            as 0=old.tif and then 30=new.tif.
    """

    spacing: Annotated[float, Flag(Group.LATTICE, "LENGTH", 1)]
    boundary: Annotated[str, Flag(Group.LATTICE, "KIND", "periodic")]
    times: Annotated[Any, Flag(Group.TIME, "T1,T2,...", takes=list[str])]
    initial: Annotated[Any, Flag(Group.TIME, "FILE|N|intact", takes=str)]
    landscape: Annotated[Any, Flag(Group.MAP, "[TIME=]FILE", takes=list[str])]


class SamplerOptions(ProblemOptions, total=False):
    """The options that, with the model, the shape and the seed, decide the fields.

    Args:
        start: How the stationary state is reached: "matched" is the fastest, "cascade" is the same
            without matching, and "paper" is the paper's slow way. By default "matched", or a stored
            run's own.
        tolerance: The relative error allowed in means and variances, from 1e-5 to 0.5. Presence is
            allowed four times as much.
        sweeps: How many times each cell of the finest lattice is updated. By default `tolerance`
            sets that. A number makes "paper" the default of `start`.
        update: "checkerboard", or "synchronous" for the rule as the paper prints it, which gives a
            wrong covariance.
        dtype: "float32", "float64", or "auto" for float32 wherever that can meet `tolerance`.
        time_step: Use fixed time steps. Each interval between outputs is cut into the fewest equal
            steps that are no longer than this, in the unit of `times`. It may be at most
            2 / (2 dim D / spacing^2 + mu), and a map has its own limit. The error is then reported,
            but not held to `tolerance`. By default the steps vary to meet it.
        step_law: The law that a time step draws from: "poisson-gamma", or "gamma", whose presence
            is too high under strong noise. By default "poisson-gamma", or a stored run's own.
        halvings: Cut every time step in two, so many times. Compare the result with that of the
            whole steps, to check a model whose step error is not computed: one with competition or
            a term, or with b = 0 or mu <= 0.
        term: A function `term(n, step)` that gives the fields n after the time `step.dt` under a
            term of your own. n is (fields, *shape) on the device, in individuals per cell. `step`
            also has the time `t`, the array library `xp`, and `normal()` for random numbers.
    """

    start: Annotated[str | None, Flag(Group.ACCURACY, "METHOD")]
    tolerance: Annotated[float, Flag(Group.ACCURACY, "FRACTION", 0.005)]
    sweeps: Annotated[int | None, Flag(Group.ACCURACY, "N")]
    update: Annotated[str, Flag(Group.ACCURACY, "RULE", "checkerboard")]
    dtype: Annotated[Any, Flag(Group.ACCURACY, "PRECISION", "auto", str)]
    time_step: Annotated[float | None, Flag(Group.ACCURACY, "TIME")]
    step_law: Annotated[str | None, Flag(Group.ACCURACY, "LAW")]
    halvings: Annotated[int | None, Flag(Group.ACCURACY, "N")]
    term: Annotated[Callable[[Any, Any], Any] | None, Flag(Group.MODEL)]


class ResourceOptions(TypedDict, total=False):
    """The options that say where the work is done, and in what portions.

    Args:
        backend: "numpy" for the CPU, "cupy" for an NVIDIA GPU, "jax", or "reference" for slow and
            plain NumPy. "auto" takes a GPU if one works, and otherwise "numpy".
        device: Which of the backend's devices to use, counted from 0.
        threads: Threads for the numpy backend. By default all cores, or one for each Dask task.
        batch_size: How many fields are in memory at once. By default that follows from the free
            memory. It never changes a field.
    """

    backend: Annotated[str, Flag(Group.RESOURCES, "NAME", "auto")]
    device: Annotated[int | None, Flag(Group.RESOURCES, "N")]
    threads: Annotated[int | None, Flag(Group.RESOURCES, "N")]
    batch_size: Annotated[int | None, Flag(Group.RESOURCES, "N")]


class RunOptions(SamplerOptions, ResourceOptions, total=False):
    pass


class Shared(TypedDict, total=False):
    """The arguments that functions and commands name one by one. These defaults are the flags'.

    Args:
        shape: Cells along each axis. By default, those of `landscape` or `initial`. As a flag:
            With neither, 200x200. Type it as 500, 200x100 or 32x32x32.
        realisations: How many independent fields to sample. In Python: It must be given.
        seed: The random seed. By default one is drawn and recorded, or taken from a stored run.
            In Python: It is a whole number, a Generator, a SeedSequence or a JAX key.
        radii: The radii of the discs, in the model's unit of length. By default they double from 2
            cells up to a quarter of the shortest side, and at most 128 cells, and a map has none.
            As a flag: Type them as 3,10,30, or type none.
        force: Overwrite a different result at `out`.
        keep_fields: Store every field in `out`, beside the estimates.
        progress: Show a progress bar. By default, only on a terminal.
        client: A `distributed.Client` whose workers do the work.
        workers: Start a local Dask cluster of this many workers.
        scheduler: Join a running Dask scheduler, as tcp://HOST:8786.
        dry_run: Only print the plan and its cost.
        as_json: Print the result as JSON.
    """

    shape: Annotated[str, Flag(Group.LATTICE, "CELLS", "200x200")]
    realisations: Annotated[int, Flag(Group.ACCURACY, "N", 1000)]
    seed: Annotated[int | None, Flag(Group.ACCURACY, "N")]
    radii: Annotated[Any, Flag(Group.MEASURED, "R1,R2,...", takes=list[str])]
    force: Annotated[bool, Flag(Group.OUTPUT, default=False)]
    keep_fields: Annotated[bool, Flag(Group.OUTPUT, default=False)]
    progress: Annotated[bool | None, Flag(Group.OUTPUT, spellings=("--progress/--no-progress",))]
    client: Annotated[Any, Flag(Group.RESOURCES)]
    workers: Annotated[int | None, Flag(Group.RESOURCES, "N")]
    scheduler: Annotated[str | None, Flag(Group.RESOURCES, "ADDRESS")]
    dry_run: Annotated[bool, Flag(Group.OUTPUT, default=False)]
    as_json: Annotated[bool, Flag(Group.OUTPUT, default=False, spellings=("--json",))]
