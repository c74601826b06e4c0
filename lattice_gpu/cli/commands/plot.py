"""`lattice-gpu plot`."""

from pathlib import Path
from typing import Annotated

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_written
from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.paths import user_path


@command()
def plot(
    file: Annotated[Path, Flag(Group.ARGUMENTS, "PATH")],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FOLDER")],
    animate: Annotated[bool, Flag(Group.OUTPUT, default=False)],
    force: bool,
) -> None:
    """Draw figures from a saved result, as PNG and PDF.

    Args:
        file: A .nc file from simulate or theory, or the folder of a study or a forecast.
        out: Where the figures go. By default, the result's own folder.
        animate: Also make a GIF of the first realisation, or of a solution's mean. The result needs
            two or more times.
    """
    from lattice_gpu.plots.dynamics import dynamic_figures, is_dynamic
    from lattice_gpu.plots.ensemble import ensemble_figures
    from lattice_gpu.plots.forecast import forecast_figure
    from lattice_gpu.plots.maps import animation
    from lattice_gpu.plots.study import study_figure
    from lattice_gpu.plots.style import render
    from lattice_gpu.storage.files import prepare_folder, write_files
    from lattice_gpu.storage.formats import FORECAST, STUDY
    from lattice_gpu.storage.netcdf import load

    file = user_path(file)
    result, out = load(file), out or (file if file.is_dir() else file.parent)
    prepare_folder(out)
    is_study = result.attrs["format"] == STUDY.name
    files: dict[Path, bytes] = {}
    if animate:
        files[out / f"{file.stem}.gif"] = animation(result)
    if is_study:
        figures = {"comparison": study_figure(result)}
    elif result.attrs["format"] == FORECAST.name:
        figures = {"forecast": forecast_figure(result)}
    else:
        figures = dynamic_figures(result) if is_dynamic(result) else ensemble_figures(result)
    for name, figure in figures.items():
        files |= render(figure, out / f"{file.stem}_{name}")
    print_written(write_files(files, force=force))
