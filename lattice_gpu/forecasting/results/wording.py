"""What a forecast says, in the words that its summary and its figure share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

SUBJECTS = {"species": "the whole landscape", "mean_fragment_species": "the mean fragment"}
# How many years after the last map can be planned for.
_HORIZON = 100
# Fewer species than this are no effect to speak of.
_SLIGHT = 0.05


def shown_year(result: xr.Dataset) -> float:
    """Choose the last year that can be planned for, or else the first after the last map."""
    years, date = result["year"].to_numpy(), result["date"][-1].item()
    later = years[years > date] if years[-1] > date else years[-1:]
    return float(later[later <= date + _HORIZON].max(initial=later[0]))


def headline(result: xr.Dataset) -> str:
    """Write a line for the whole landscape and, with several fragments, one for their mean."""
    year, is_beyond = shown_year(result), result.attrs["is_beyond_plot"]
    then, stages = result.sel(year=year), ("_start", "_at_once", "", "_final")
    whole, mean = ([_roughly(then[name + when].item()) for when in stages] for name in SUBJECTS)
    start, at_once, by_then, final = whole
    species = "of the plot's species" if is_beyond else "species"
    lines = [
        f"The landscape goes from {start} {species} to {at_once} at once, {by_then} by {year:g} "
        f"and {final} in the end.",
        f"The mean fragment goes from {mean[0]} species to {mean[2]} by {year:g} and {mean[3]} in "
        "the end.",
    ]
    if start == at_once == by_then == final:
        rarer = " Rarer ones, which would go first, are not counted." if is_beyond else ""
        lines[0] = f"The landscape keeps {start} {species}.{rarer}"
    return "\n".join(lines[: 1 + (result.sizes["fragment"] > 1)])


def limits(result: xr.Dataset) -> str:
    """List the limits that a forecast's reader must know, even one who saw no warning."""
    beyond = (
        f" Only the {result.attrs['pool_size']:,} species of the plot's pool are counted. So large "
        "an area would hold rarer ones too, and would lose those first."
    )
    return result.attrs["note"] + beyond * int(result.attrs["is_beyond_plot"])


def _roughly(number: float) -> str:
    return f"{number:,.0f}" if number >= 20 else f"{number:.1f}"


def in_species(number: float) -> str:
    return f"{number:,.1f}" if abs(number) >= 10 else f"{round(number, 2) + 0.0:.2f}"


def other_choices(result: xr.Dataset) -> dict[str, str]:
    factor = result.attrs["other_immigration"]
    immigration = "unchanged" if factor == 1 else f"times {factor:.2g}"
    edges = "absorbing" if result.attrs["edges"] == "reflecting" else "reflecting"
    return {"immigration": f"immigration {immigration}", "edges": f"{edges} edges"}


def what_matters_most(result: xr.Dataset) -> str:
    """Name the assumption that moves the most species, in the whole and the mean fragment."""
    moved = {
        f"the choice of {choice}": [
            abs(result[f"{name}_final_other_{choice}"] - result[f"{name}_final"]).item()
            for name in SUBJECTS
        ]
        for choice in ("immigration", "edges")
    }
    moved["the clock"] = [result[f"{name}_range_clock"].max().item() for name in SUBJECTS]
    ranked = sorted(moved, key=lambda one: -sum(moved[one]))
    if sum(moved[ranked[0]]) < _SLIGHT:
        return "None of the immigration, the edges and the clock matters here."
    amounts = (f"{one} {' and '.join(map(in_species, moved[one]))}" for one in ranked)
    return (
        f"{ranked[0].capitalize()} matters most. The species that each moves, in the whole and in "
        f"the mean fragment, are: {'; '.join(amounts)}. The choices are compared in the end. The "
        "clock moves only the years before it, and is taken where it moves them most."
    )
