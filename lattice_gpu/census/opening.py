"""Opening a survey's table, or its two tables."""

from collections.abc import Callable, Sequence

from lattice_gpu.census.choices import Choices, as_list
from lattice_gpu.census.columns import axes, names
from lattice_gpu.census.sites import join_sites
from lattice_gpu.tables import headings
from lattice_gpu.tables.header import Search
from lattice_gpu.tables.table import Source, Table


def open_table(source: Source, given: Choices, only_mapped: bool) -> Table:
    """Open the survey's table, at the sheet and row with the headings that the reading needs."""
    placing = (_has(given.x),) if given.x else (axes.usual_pairs, axes.all_pairs)
    if given.sites is not None:
        tests = (*placing, _has(given.plot_area, *names.AREA))
        what, fewest = ("coordinates", 3) if only_mapped else ("coordinates or areas", 2)
        lacking = Search(tests, f"without {what}", fewest, by_lack=True)
        counts = Table(source, given.table, given.decimal, lacking)
        sites = Table(given.sites, None, given.decimal, Search(tests, f"with {what}", 2, False))
        join_sites(counts, sites, [name for name in (given.x, given.y) if name])
        return counts
    naming = (_has(given.plot, given.species), _has(*names.SPECIES))
    if only_mapped:
        search = Search(placing, "with coordinates")
    elif given.plot or given.plot_area:
        search = Search(naming, "with plots or species", 2)
    else:
        search = Search((*placing, *naming), "with coordinates or species", 2)
    table = Table(source, given.table, given.decimal, search)
    if len(table.columns) == 1 and not table.is_text(table.columns[0]):
        # A plain list of abundances has a row for each species.
        table.add_columns({"species": [f"row {row}" for row in table.frame.index]})
    return table


def _has(*wanted: object) -> Callable[[Sequence[str]], object]:
    parts = [str(name).split("+") for one in wanted if one for name in as_list(one)]
    keys = [headings.key_of(name) for own in parts for name in (*own, "".join(own))]
    return lambda row: headings.matching(filter(None, row), keys)
