"""The commands, in the order in which they are listed, with the examples that end their `--help`.

An example is what it does, and its arguments.
"""

_RATES = "--D 1 --b 0.005 --mu 0.01 --sigma 2.1"

EXAMPLES = {
    "reproduce": {
        "Draw the figures from 100 realisations of each ensemble:": (
            "--realisations 100 --out figures"
        ),
    },
    "simulate": {
        "Sample the stationary state:": f"{_RATES} --shape 64x64 --realisations 200 --out run.nc",
        "Clear a forest to class 3 of your map, and follow what is left:": (
            "--correlation-length 100 --rho 150 --density 0.0002 --landscape cover.tif "
            "--habitat 3 --initial intact --times 0,0.3,1 --realisations 100 --out cleared.nc"
        ),
    },
    "study": {
        "See what each point would cost:": "sweep.toml --dry-run",
        "Run the points on four Dask workers:": "sweep.toml --workers 4 --out sweep",
    },
    "theory": {
        "Print the PCF, presence and SAR at three radii:": f"{_RATES} --radii 3,10,30",
        "Solve the equation on a lattice with walls:": (
            f"{_RATES} --shape 32x32 --boundary closed --radii none --out exact.nc"
        ),
    },
    "plot": {"Draw the figures of a simulation:": "run.nc --out pictures"},
    "check": {
        "Test every backend quickly:": "",
        "Test an NVIDIA GPU thoroughly:": "--backend cupy --full --out report.json",
    },
    "inspect": {
        "See how a census is read:": "forest.csv",
        "See the habitat that class 3 of a map gives:": "cover.tif --habitat 3",
    },
    "fit": {
        "Fit unequal species, and save the fit:": "forest.csv --model community --out forest",
        "Fit the paper's model to the larger trees of one census, and test it:": (
            "trees.csv --where census=5 --min-dbh 10 --test"
        ),
    },
    "forecast": {
        "Forecast from a fit and two maps, whose class 3 is forest:": (
            "forest --map 1990=cover.tif --map 2020=later.tif --habitat 3 --mortality 0.02 "
            "--years 2050,2100 --out valley"
        ),
    },
    "upscale": {
        "From one mapped plot:": "forest.csv --areas 50ha,1km2",
        "From scattered plots of 400 square metres, named in the column site:": (
            "survey.csv --plot site --plot-area 400 --areas 16ha --out survey"
        ),
    },
    "synthesize": {
        "Draw a plot of 15 ha from the paper's model:": (
            "--correlation-length 60 --rho 150 --density 0.0002 --species 100 --extent 500x300 "
            "--seed 1 --out forest.csv"
        ),
        "Draw another plot from a saved fit:": "--fit forest --out another.csv",
    },
}
