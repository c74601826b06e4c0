"""`lattice-gpu upscale`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_remarks, print_table, print_written
from lattice_gpu.cli.values import parse_areas, survey_options
from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.options.readers import SurveyOptions

_AREA_FLAGS = ("--areas", "--area", "--predict-area")
_USUAL_RATIOS = (2, 4, 8, 16, 32)


@command(SurveyOptions)
def upscale(
    file: Annotated[Path, Flag(Group.ARGUMENTS, "FILE")],
    areas: Annotated[list[str], Flag(Group.MEASURED, "AREA", spellings=_AREA_FLAGS)],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FOLDER")],
    as_json: bool,
    force: bool,
    **options: Any,
) -> None:
    """Estimate the species in an area larger than was surveyed.

    The survey is of one mapped plot, or of scattered plots. Columns are found by their headings,
    and flags overrule the guesses. Run inspect first to see how it is read.

    Args:
        file: The survey: a CSV, spreadsheet, R or Parquet file, compressed or not.
        areas: The larger areas, as 2e6 (square metres) or 200ha,5km2. By default 2, 4, 8, 16 and 32
            times the surveyed area.
        out: Also write the figure, the table and JSON here.
    """
    from lattice_gpu.fitting.richness.survey_sample import sample_of
    from lattice_gpu.fitting.richness.upscaling import survey_of, upscaled
    from lattice_gpu.storage import files, formats

    wanted = sorted(set(parse_areas(areas, "--areas")))
    if out:
        files.prepare_folder(out)
    survey = survey_of(file, survey_options(options))
    print(survey.summary(), file=sys.stderr if as_json else sys.stdout, flush=True)
    table = upscaled(survey, wanted or [sample_of(survey).area * ratio for ratio in _USUAL_RATIOS])
    record = {**formats.UPSCALING.header(), **table.attrs, **table.to_dict("list")}
    content = files.json_bytes(files.with_nulls(record))
    written = []
    if out:
        from lattice_gpu.plots.style import render
        from lattice_gpu.plots.upscaling import upscaling_figure

        outputs = {out / "upscaling.json": content, out / "upscaling.csv": files.csv_bytes(table)}
        outputs |= render(upscaling_figure(table, file.name), out / "upscaling")
        written = files.write_files(outputs, force=force)
    if as_json:
        print(content.decode(), end="")
        return
    shown = table.round(0).assign(area=table["area"].map(lambda area: f"{area / 1e4:,.6g}"))
    print_table(shown.rename(columns={"area": "area, ha"}), digits=9)
    print_remarks(
        "The estimate is under 'species', with its 95% interval from 'low' to 'high'. Beside it "
        "are Chao's, Fisher's alpha, and the paper's, which needs a mapped plot. All take the "
        "larger area to be forest of the same kind."
    )
    print_written(written)
