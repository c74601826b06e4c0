"""A forecast's summary. It is slow to import, so the command imports it only when it runs."""

from typing import TYPE_CHECKING

from lattice_gpu.cli.printing import print_paragraph, print_remarks, print_table
from lattice_gpu.errors import counted
from lattice_gpu.forecasting.results import wording
from lattice_gpu.forecasting.results.outputs import by_stage, stages_of, years_table
from lattice_gpu.forecasting.results.ranges import SOURCES
from lattice_gpu.forecasting.results.wording import SUBJECTS, in_species

if TYPE_CHECKING:
    import xarray as xr


def print_forecast(result: xr.Dataset) -> None:
    print_paragraph(wording.headline(result).replace("\n", " "))
    _print_stages(result)
    _print_sources(result)
    _print_choices(result)
    print_remarks(wording.what_matters_most(result))
    print_remarks(_assumptions(result))
    print_remarks(wording.limits(result))


def _print_stages(result: xr.Dataset) -> None:
    rows = years_table(result)
    table = {"": rows["when"].tolist()}
    headings = {
        "species": "the whole",
        "species_lost": "lost from it",
        "mean_fragment_species": f"mean of {counted(result.sizes['fragment'], 'fragment')}",
    }
    for name, heading in headings.items():
        columns = (map(in_species, rows[name + end]) for end in ("", "_low", "_high"))
        table[heading] = ["{} ({} to {})".format(*row) for row in zip(*columns, strict=True)]
    table["lost from it"][0] = ""
    print_table(table, heading="Species, with 95% ranges:")


def _print_sources(result: xr.Dataset) -> None:
    table = {"": list(stages_of(result))}
    for source in SOURCES:
        columns = (map(in_species, by_stage(result, one, f"_range_{source}")) for one in SUBJECTS)
        table[source] = [" / ".join(row) for row in zip(*columns, strict=True)]
    print_table(
        table, heading="The width that each source alone gives the range, whole / mean fragment:"
    )


def _print_choices(result: xr.Dataset) -> None:
    choices = {"": "as forecast"}
    choices |= {f"_other_{name}": label for name, label in wording.other_choices(result).items()}
    if "species_final_other_cells" in result:
        choices["_other_cells"] = "much finer cells"
    table = {"": list(choices.values())}
    for name, heading in SUBJECTS.items():
        table[heading] = [in_species(result[f"{name}_final{end}"].item()) for end in choices]
    table["trees kept"] = [f"{result.attrs[f'trees_kept{end}']:.0%}" for end in choices]
    print_table(table, heading="Species in the end, under other choices:")
    if "_other_cells" not in choices:
        kept = result.attrs["trees_kept_other_cells"]
        print(f"On much finer cells, absorbing edges would keep {kept:.0%} of the trees.")


def _assumptions(result: xr.Dataset) -> str:
    record = result.attrs
    factors = zip(result["immigration"].to_numpy(), result["date"].to_numpy(), strict=True)
    immigration = ", ".join(f"{factor:.2g} from {date:g}" for factor, date in factors)
    slowest, fastest = record["clock_span"]
    return (
        f"The clock is from {record['clock']}: D = {record['D']:.3g} m^2 a year and 1/mu = "
        f"{1 / record['mu']:,.0f} years. Its range is {slowest:.2g} to {fastest:.2g} times that "
        f"pace. Edges are {record['edges']}, and immigration is multiplied by {immigration}. "
        f'"At once" is just after the map of {result["date"][-1].item():g}. A hectare\'s richness '
        f"has a sampling error of up to {result['richness_stderr'].item():.2g} species, from "
        f"{record['realisations']:,} fields on the {record['backend']} backend with seed "
        f"{record['seed']}."
    )
