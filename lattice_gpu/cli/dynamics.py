"""What became of the fields over time, and of the species on a landscape."""

import math
from typing import TYPE_CHECKING, Any

from lattice_gpu.cli.printing import print_remarks, print_table

if TYPE_CHECKING:
    from lattice_gpu.storage.contents import Contents


def print_dynamics(result: Contents) -> None:
    import numpy as np

    from lattice_gpu.model_parameters import about_time

    on_map = "habitat" in result
    names = {"cell_mean": "mean of a cell", "cell_variance": "variance of a cell"}
    remarks = ["Each estimate has its standard error, and in brackets any exact value."]
    if on_map:
        names = {"total_mean": "individuals of a species"}
        names |= {"total_presence_counts": "share of species present", "extinction_debt": "debt"}
        remarks.append("A species is present if it has at least one whole individual.")
    elif "survival" in result:
        names = {"cell_mean": "mean of a cell"}
    elif "autocorrelation" in result:
        middle = len(result["radius"]) // 2
        names = {"cell_mean": "mean of a cell", "presence": "presence"}
        names |= {name: name for name in ("autocorrelation", "lost", "gained")}
        remarks.append(
            f"Presence is in discs of radius {result['radius'][middle]:g}. Autocorrelation, lost "
            "and gained compare those discs with the first time."
        )
        if np.isnan(result["autocorrelation"]).all() and result["time"][0] == 0:
            remarks.append("A given field does not vary, so autocorrelation needs a later start.")
    names |= {"survival": "survival", "mean_square_radius": "mean square radius"}

    def column(name: str) -> list[str]:
        return _column(result, name, np.s_[:, middle] if result[name].ndim == 2 else ...)

    table: dict[str, list[Any]] = {}
    if "time" in result:
        table["time"] = [f"{time:g}" for time in result["time"]]
        remarks.append(about_time(result.attrs["mu"]))
    table |= {label: column(name) for name, label in names.items() if name in result}
    print_table(table, thin=True)
    print_remarks(*remarks)
    if "extinction_debt" in result:
        print_remarks(about_the_loss(result))


def print_species(result: Contents) -> None:
    """Print a community's richness: in discs at the last time, and in the whole at each time."""
    if "pool" not in result:
        return
    if "species" in result:
        radii = len(result["radius"])
        table = {
            label: [f"{radius:.4g}" for radius in result[name]]
            for name, label in (("radius", "radius"), ("equal_area_radius", "of equal area"))
        }
        print_table(table | {"species in a disc": _column(result, "species")[-radii:]})
    if "total_species" in result:
        table = {"time": [f"{time:g}" for time in result["time"]]} if "time" in result else {}
        print_table(table | {"species in the whole": _column(result, "total_species")}, thin=True)
    remarks = [f"The community has {len(result['pool']):,} species."]
    remarks += ["The discs are at the last time."] * ("species" in result and "time" in result)
    if "intact_species" in result:
        remarks.append(
            f"The intact forest holds {result['intact_species']:.1f} of them, and in the long run "
            f"the habitat holds {result['final_species']:.1f}."
        )
    print_remarks(*remarks)


def about_the_loss(result: Contents) -> str:
    def share(name: str, index: Any = ()) -> str:
        ends = ("", "_stderr", "_lattice")
        value, error, exact = (
            100 * result[name + end][index] if name + end in result else math.nan for end in ends
        )
        if name not in result:
            return f"{exact:z.1f}%"
        text = f"{value:z.1f}%" + f" +- {error:.1f}" * math.isfinite(error)
        return text + f" (exact: {exact:z.1f}%)" * math.isfinite(exact)

    shares = share("species_lost_at_once"), share("species_lost_since", -1)
    debt = share("extinction_debt", -1)
    text = (
        f"Of the intact forest's species, {shares[0]} go with the clearing. By time "
        f"{result['time'][-1]:g} a further {shares[1]} have gone, and {debt} are still owed."
    )
    if any(one.startswith("-") for one in (*shares, debt)):
        text += " A negative share is a net gain, from immigrants"
        text += " or by chance." if "extinction_debt" in result else "."
    return text


def _column(result: Contents, name: str, index: Any = ...) -> list[str]:
    from lattice_gpu.ensemble.results.agreement import exact_value

    arrays = [result[name], result[f"{name}_stderr"], exact_value(result, name)]
    return [_shown(*values) for values in zip(*(one[index].ravel() for one in arrays), strict=True)]


def _shown(value: float, error: float, exact: float) -> str:
    """Write an estimate to the second digit of its error, with any exact value in brackets."""
    if math.isnan(value):
        return "-"
    digits = 4
    if error > 0 and value:
        digits = min(
            max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 2), 6
        )
    text = f"{value:.{digits}g}" + f" +- {error:.2g}" * bool(error > 1e-9 * abs(value))
    return text + f" ({exact:.{max(digits, 3)}g})" * math.isfinite(exact)
