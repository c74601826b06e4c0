"""Everything that a user's program can rely on, as plain data.

It uses only public names, so it describes an old release as well as this one.
"""

import inspect
import io
import json
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import lattice_gpu as lg
import theory
from lattice_gpu.cli.main import app

RATES = "--D 1 --b 0.02 --mu 0.1 --sigma 0.6"
STUDY = "seed=1\nshape=[20,20]\nrealisations=3\nD=1\nb=0.02\nmu=0.1\nsigma=0.6\n"
FOREST = "--correlation-length 30 --rho 80 --density 0.0004 --species 60 --extent 200x150 --seed 1"
CLEARING = "--landscape map.npy --initial intact --times 0,1"
COMMANDS = (
    f"simulate {RATES} --shape 20x20 --realisations 3 --keep-fields --out run.nc",
    f"simulate {RATES} --shape 8x8x8 --realisations 3 --out cube.nc",
    "plot run.nc",
    "study study.toml --out study",
    f"theory {RATES} --radii 2,4 --out theory.csv",
    f"synthesize {FOREST} --out forest.csv",
    "fit forest.csv --predict-area 10ha --resamples 40 --out fit",
    "fit forest.csv --model community --resamples 40 --out community",
    "upscale forest.csv --areas 10ha --out upscaling",
    f"theory {RATES} {CLEARING} --out solution.nc",
    f"simulate {RATES} {CLEARING} --realisations 3 --out map.nc",
    "forecast community --map 2000=map.npy --spacing 10 --mortality 0.02 --years 2010 "
    "--realisations 60 --out forecast",
)
REPRODUCE = "reproduce --realisations 30 --out figures"
RECORDS = sorted((Path(__file__).parents[1] / "stored").glob("*/interface.json"))
JSON_ATTRIBUTES = ("arguments", "identity", "plan")


def describe(folder, command_lines=(*COMMANDS, REPRODUCE)):
    """Runs each command in `folder`, which must be empty."""
    (folder / "study.toml").write_text(STUDY)
    np.save(folder / "map.npy", np.indices((8, 6))[0] % 4 > 0)
    for command in command_lines:
        run(command, folder)
    (folder / "check.json").write_text(run("check --json", folder))
    return {
        "signatures": signatures(),
        "attributes": attributes(folder),
        "commands": commands(),
        "study keys": study_keys(),
        "files": files_in(folder),
    }


def run(command, folder):
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        assert not app(command.split(), standalone_mode=False)
    return printed.getvalue()


def files_in(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    # A point's file is named by its settings, and has an ensemble's contents.
    files = [path for path in files if path.parent.name != "points"]
    return {path.relative_to(folder).as_posix(): contents(path) for path in files}


def reproduced_files(record):
    files = json.loads(record.read_text())["files"]
    return {name: facts for name, facts in files.items() if name.startswith("figures/")}


def signatures():
    public = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (lg, theory)
        for name in package.__all__
    }
    public["theory.Model.from_scales"] = theory.Model.from_scales
    found = {}
    for name, thing in public.items():
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found[name] = {"bases": {base.__name__: {} for base in thing.__mro__}}
        elif callable(thing):
            found[name] = parameters(thing)
    # It passes on whichever keywords it does not name.
    found["lattice_gpu.iter_batches"] = (
        found["lattice_gpu.sample_fields"] | found["lattice_gpu.iter_batches"]
    )
    return found


def parameters(function):
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind == parameter.VAR_KEYWORD:
            continue
        facts = found[parameter.name] = {"required": parameter.default is parameter.empty}
        if parameter.kind != parameter.KEYWORD_ONLY:
            facts["position"] = position
        if parameter.kind == parameter.VAR_POSITIONAL:
            facts["repeats"] = True
        if not facts["required"]:
            facts["default"] = repr(parameter.default)
    return found


def attributes(folder):
    census = lg.read_census(folder / "forest.csv")
    fit = lg.fit_census(census, resamples=40)
    model = theory.Model(1, 0.02, 0.1, 0.6)
    observed = lg.simulate(model, (20, 20), 2, 1, observe=lambda fields: fields[:, 0])
    return {
        "Model": public_names(model),
        "census": public_names(census),
        "fit": public_names(fit),
        "Community": public_names(theory.Community(1, 0.1, [0.02, 0.03], 0.6)),
        "Landscape": public_names(lg.Landscape([True])),
        "community fit": public_names(lg.fit_census(census, model="community", resamples=40)),
        "observed": {"dims": list(observed["observed"].dims)},
    }


def public_names(thing):
    return {name: {} for name in dir(thing) if not name.startswith("_")}


def commands():
    program = typer.main.get_command(app)
    return {
        name: {
            spelling: facts
            for position, parameter in enumerate(command.params)
            for spelling, facts in spellings(parameter, position).items()
        }
        for name, command in {"": program, **program.commands}.items()
    }


def spellings(parameter, position):
    facts = {"required": parameter.required, "default": str(parameter.default)}
    if parameter.param_type_name == "argument":
        return {f"argument {position}": facts}
    facts["takes a value"] = not parameter.is_flag
    if parameter.multiple:
        facts["repeats"] = True
    return dict.fromkeys([*parameter.opts, *parameter.secondary_opts], facts)


def study_keys():
    try:
        lg.run_study({"?": 0})
    except ValueError as error:
        return {key: {} for key in str(error).split("Use ")[1].rstrip(".").split(", ")}
    raise AssertionError("an unknown key was accepted")


def contents(path):
    if path.suffix == ".json":
        return keys(json.loads(path.read_text()))
    if path.suffix == ".csv":
        return {name: {} for name in pd.read_csv(path).columns}
    if path.suffix != ".nc":
        return {}
    with lg.load(path) as result:
        variables = {
            name: {
                "dims": list(variable.dims),
                "coordinate": name in result.coords,
                "units": variable.attrs.get("units"),
            }
            for name, variable in result.variables.items()
        }
        attrs = {
            name: keys(json.loads(value)) if name in JSON_ATTRIBUTES else {}
            for name, value in result.attrs.items()
        }
    return {"variables": dict(sorted(variables.items())), "attributes": attrs}


def keys(value):
    if isinstance(value, dict):
        return {key: keys(inner) for key, inner in value.items()}
    return keys(value[0]) if isinstance(value, list) and value else {}


def broken_promises(released, current, place=""):
    """What was released and is now gone or different, and what is new and cannot be left out."""
    if not (isinstance(released, dict) and isinstance(current, dict)):
        return [] if released == current else [f"{place} was {released!r} and is {current!r}"]
    broken = [
        f"{place}/{name} is new and required"
        for name, facts in current.items()
        if name not in released and isinstance(facts, dict) and facts.get("required") is True
    ]
    for name, before in released.items():
        if name not in current:
            broken.append(f"{place}/{name} is gone")
        elif not (name == "required" and before):
            broken += broken_promises(before, current[name], f"{place}/{name}")
    return broken
