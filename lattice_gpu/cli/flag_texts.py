"""The group and the help of each flag that a command can ask `shared_flags` for."""

from pathlib import Path

from lattice_gpu.cli.groups import Group

MODEL_FLAGS = {
    "D": Group.MODEL.option(
        "NUMBER", "Dispersal, as a diffusion coefficient, in length squared per unit time.", "--D"
    ),
    "b": Group.MODEL.option(
        "RATE", "Immigration, in individuals of one species per unit area and time.", "--b"
    ),
    "mu": Group.MODEL.option(
        "RATE",
        "The death rate less the birth rate, per unit time. With the scales it is 1 unless given.",
        "--mu",
    ),
    "sigma": Group.MODEL.option(
        "NUMBER",
        "The strength of demographic noise. Its square is in individuals per unit time.",
        "--sigma",
    ),
    "correlation_length": Group.MODEL.option(
        "LENGTH", "The width of the clumps, lambda = sqrt(D / mu)."
    ),
    "rho": Group.MODEL.option(
        "NUMBER", "The strength of clumping, sigma / sqrt(b). In two dimensions it is a length."
    ),
    "density": Group.MODEL.option("NUMBER", "Individuals of one species per unit area, b / mu."),
}
SOURCE_FLAGS = {
    "fit": Group.MODEL.option(
        "PATH",
        "Take the model from a fit's folder or its fit.json. Lengths are then in metres, "
        "and only --mu may be added.",
    ),
    "community": Group.MODEL.option(
        "FILE",
        "Unequal species: a table with a row for each, and the columns b and sigma, or "
        "density and rho. Give the other parameters as flags or as columns.",
    ),
}
MAP_FLAGS = {
    "habitat": (
        list[str],
        Group.MAP.option(
            "CLASSES",
            "The map's classes that are habitat, as 23,24,25, or by name with --column. A "
            "mask of 0 and one positive value does not need it. Repeatable.",
        ),
    ),
    "threshold": (
        float,
        Group.MAP.option(
            "VALUE", "In place of --habitat: habitat is where the map's value is at least this."
        ),
    ),
    "quality": (list[str], Group.MAP.option("SHARES", "Grades the habitat.")),
    "band": (int, Group.MAP.option("N", "Which of the map's bands to read, counted from 1.")),
    "layer": (
        str,
        Group.MAP.option(
            "NAME", "Which GeoPackage layer, NetCDF variable or file in a zip to read."
        ),
    ),
    "column": (str, Group.MAP.option("NAME", "For polygons, the column that holds their classes.")),
    "nodata": (
        list[str],
        Group.MAP.option(
            "VALUES",
            "Values that stand for no data, as 255,-9999, beside any that the file declares. "
            "Type none if every other value is real. Repeatable.",
        ),
    ),
    "nodata_is_cleared": (
        bool,
        Group.MAP.switch(
            "--nodata-is-cleared",
            "Take cells with no data for ground that is not habitat. Otherwise they are "
            "unknown ground.",
        ),
    ),
    "crs": (
        str,
        Group.MAP.option("CODE", "The coordinate system of a map that lacks one, as EPSG:32633."),
    ),
    "within": (
        str,
        Group.MAP.option(
            "W,S,E,N|FILE",
            "Read only this part: west,south,east,north in the map's own coordinates, or a "
            "file of polygons.",
        ),
    ),
    "edges": (
        str,
        Group.MAP.option(
            "KIND",
            "The habitat's edges: reflecting (nobody leaves) or absorbing (those who leave die).",
            default="reflecting",
        ),
    ),
    "b_map": (
        Path,
        Group.MAP.option(
            "FILE",
            "A map of the immigration rate, in place of the model's b and in the same units.",
        ),
    ),
    "mu_map": (
        Path,
        Group.MAP.option("FILE", "A map of mu, in place of the model's and in the same units."),
    ),
}
# Their types and defaults are in `RunOptions`, whose own texts are written for Python.
RUN_FLAGS = {
    "spacing": Group.LATTICE.option(
        "LENGTH",
        "The side of a cell, in the model's unit of length. A map that has a scale is "
        "resampled to it, in metres.",
        default="1, or the map's",
    ),
    "boundary": Group.LATTICE.option(
        "KIND",
        "periodic (a torus), open (a window on infinite space) or closed (walls that "
        "nobody crosses).",
        default="periodic, or closed on a map",
    ),
    "times": Group.TIME.option(
        "T1,T2,...",
        "Follow the fields, and measure them at these rising times, as 0,10,100. They are "
        "in the rates' unit of time, which is 1/mu unless you give mu. Repeatable.",
    ),
    "initial": Group.TIME.option(
        "FILE|intact",
        "The field at time 0, in individuals per cell: a .npy, NetCDF, CSV or map file, "
        "with one field or one for each realisation. Or intact, for unbroken forest that "
        "is cleared to --landscape at time 0. Needs --times.",
        default="the stationary state",
    ),
    "landscape": Group.MAP.option(
        "[TIME=]FILE",
        "A map of habitat, such as a GeoTIFF, shapefile, PNG or .npy file. It gives the "
        "shape and the spacing. For maps that follow one another, repeat it with the time "
        "from which each holds, starting at 0.",
    ),
    "start": Group.ACCURACY.option(
        "METHOD",
        "How the stationary state is reached: matched (the fastest), cascade (as in "
        "release 0.1) or paper (the paper's slow way). A run stored with cascade keeps "
        "it.",
        default="matched",
    ),
    "tolerance": Group.ACCURACY.option(
        "FRACTION",
        "The relative error allowed in means and variances, from 1e-5 to 0.5. Presence is "
        "allowed four times as much.",
    ),
    "sweeps": Group.ACCURACY.option(
        "N",
        "How many times each cell of the finest lattice is updated. It makes paper the "
        "default of --start.",
        default="set by --tolerance",
    ),
    "update": Group.ACCURACY.option(
        "RULE",
        "checkerboard, or synchronous for the rule as the paper prints it, which gives a "
        "wrong covariance.",
    ),
    "dtype": Group.ACCURACY.option(
        "PRECISION", "float32, float64, or auto for float32 wherever that can meet --tolerance."
    ),
    "time_step": Group.ACCURACY.option(
        "TIME",
        "Use fixed time steps: each interval between output times is cut into the fewest "
        "equal steps no longer than this, in the unit of --times. The error is then "
        "reported, but not held to --tolerance. Needs --times or --landscape.",
        default="steps that vary to meet --tolerance",
    ),
    "step_law": Group.ACCURACY.option(
        "LAW",
        "The distribution that a time step draws from: poisson-gamma, or gamma as in "
        "releases before 0.3, whose presence is too high under strong noise. A run stored "
        "with gamma keeps it.",
        default="poisson-gamma",
    ),
    "backend": Group.RESOURCES.option(
        "NAME",
        "numpy (the CPU), cupy (an NVIDIA GPU), jax or reference (slow, plain NumPy). "
        "auto takes a GPU if one works, and otherwise numpy.",
    ),
    "device": Group.RESOURCES.option("N", "Which of the backend's devices to use, counted from 0."),
    "threads": Group.RESOURCES.option(
        "N", "Threads for the numpy backend.", default="all cores, or 1 for each Dask task"
    ),
    "batch_size": Group.RESOURCES.option(
        "N", "How many fields are in memory at once. It never changes a field.", default="automatic"
    ),
}
