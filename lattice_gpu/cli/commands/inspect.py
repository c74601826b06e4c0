"""`lattice-gpu inspect`."""

from pathlib import Path
from typing import Annotated, Any

from lattice_gpu.cli.flags import command, flag_of, given_among
from lattice_gpu.cli.printing import print_paragraph, print_written
from lattice_gpu.cli.values import parsed_map_flags, survey_options
from lattice_gpu.errors import InputError
from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.options.readers import MapOptions, SurveyOptions

_LISTED_SPECIES = 5


@command(SurveyOptions, MapOptions, without=("edges", "b_map", "mu_map"))
def inspect(
    file: Annotated[Path, Flag(Group.ARGUMENTS, "FILE")],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FILE")],
    force: bool,
    **options: Any,
) -> None:
    """Say how a survey or a map is read, and draw it.

    Give either the map's flags or the survey's. For a survey, the output ends with the flags that
    repeat the reading. Columns are found by their headings, and flags overrule the guesses.

    Args:
        file: A survey (one mapped plot, or scattered plots) or a map of habitat.
        out: The picture: .png, .pdf or .svg. By default, NAME_map.png for NAME.csv.
        force: Overwrite the file at `out`, even if inspect did not draw it.
    """
    from lattice_gpu.landscapes.files.opening import map_kind
    from lattice_gpu.plots.census_map import is_map
    from lattice_gpu.storage.files import prepare_file, write_files

    stem = file.name.partition(".")[0] if file.suffix == ".gz" else file.stem
    out = out or Path(f"{stem}_map.png")
    if out.suffix not in (".png", ".pdf", ".svg"):
        raise InputError(f"The map is a picture: end '{out}' in .png, .pdf or .svg.")
    prepare_file(out)
    for_census = list(map(flag_of, given_among(options, SurveyOptions)))
    for_map = list(map(flag_of, given_among(options, MapOptions)))
    if for_census and for_map:
        raise InputError(
            f"{for_census[0]} is for a census, and {for_map[0]} for a map. Leave out one."
        )
    if for_map or (not for_census and file.is_file() and map_kind(file) != "text"):
        picture = _inspect_map(file, out, options)
    else:
        picture = _inspect_survey(file, out, options)
    # Trying one flag after another is what this command is for.
    print_written(write_files(picture, force=force or is_map(out)))


def _inspect_map(file: Path, out: Path, options: dict[str, Any]) -> dict[Path, bytes]:
    from lattice_gpu.landscapes.reading import landscape_from
    from lattice_gpu.plots.maps import habitat_file

    landscape = landscape_from(options | parsed_map_flags(options) | {"landscape": file})
    print_paragraph(landscape.summary())
    return habitat_file(landscape, file.name, out)


def _inspect_survey(file: Path, out: Path, options: dict[str, Any]) -> dict[Path, bytes]:
    from lattice_gpu.census.census import Census
    from lattice_gpu.census.reading import read_survey
    from lattice_gpu.plots.census_map import map_file

    survey = read_survey(file, survey_options(options))
    print(survey.summary())
    counts = zip(survey.abundances.tolist(), survey.names, strict=True)
    ranked = sorted(counts, key=lambda one: -one[0])
    commonest = (f"{name} {count:,}" for count, name in ranked[:_LISTED_SPECIES])
    print(f"Commonest: {'; '.join(commonest)}")
    print(f"Species seen once: {sum(count == 1 for count, _ in ranked):,}")
    print(f"These flags repeat this reading, with no guess:\n    {survey.flags}", flush=True)
    if isinstance(survey, Census):
        return map_file(survey, file.name, out)
    print("Scattered plots have no map to draw.")
    return {}
