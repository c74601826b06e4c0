"""Opening a census's table, or its two tables."""

from collections.abc import Sequence

from lattice_gpu.census import axes
from lattice_gpu.census.sites import join_sites
from lattice_gpu.tables import headings
from lattice_gpu.tables.header import Search
from lattice_gpu.tables.table import Source, Table


def open_table(
    source: Source,
    name: str | None,
    decimal: str | None,
    x: str | None,
    y: str | None,
    sites: Source | None,
) -> tuple[Table, list[str], str | None]:
    """The table, its columns that came from `sites`, and the one that names the site."""

    def has_x(row: Sequence[str]) -> bool:
        return headings.key_of(str(x)) in map(headings.key_of, filter(None, row))

    tests = (has_x,) if x else (axes.usual_pairs, axes.all_pairs)
    if sites is None:
        return Table(source, name, decimal, Search(tests, "with coordinates")), [], None
    counts = Table(source, name, decimal, Search(tests, "without coordinates", by_lack=True))
    places = Table(sites, None, decimal, Search(tests, "with coordinates", 2, nameable=False))
    return counts, *join_sites(counts, places, [x, y] if x and y else [])
