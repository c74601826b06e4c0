"""The options that say how to read a map or a survey."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypedDict

from lattice_gpu.options.declaring import Flag, Group

Column = Annotated[str | None, Flag(Group.COLUMNS, "COLUMN")]
MapFile = Annotated[str | Path | None, Flag(Group.MAP, "FILE", takes=Path)]


class MapKeywords(TypedDict, total=False):
    """The options of `read_landscape` that are given only by name.

    Args:
        threshold: In place of classes: habitat is where the map's value is at least this.
        quality: Grades the habitat, by the chance from 0 to 1 that a seed takes root. Give a
            quality for each class, or a second map file of shares. Or say "share" or "percent", if
            the map's own values are the qualities, as for tree cover. In Python: Classes go in a
            dictionary, as {3: 1, 9: 0.3}. As a flag: Type classes as 3=1,9=0.3.
        band: Which of the map's bands to read, counted from 1.
        layer: Which GeoPackage layer, NetCDF variable or map in a zip file to read.
        column: For polygons, the column that holds their classes.
        nodata_is_cleared: Take cells with no data for ground that is not habitat. Otherwise they
            are unknown ground.
        edges: At "reflecting" edges nobody leaves the habitat, and at "absorbing" edges those who
            leave die. By default, "reflecting".
        b_map: A map file of the immigration rate, in place of the model's b and in the same units.
            It is averaged over the habitat in each cell.
        mu_map: A map file of mu, which is read in the same way.
    """

    threshold: Annotated[float | None, Flag(Group.MAP, "VALUE")]
    quality: Annotated[Any, Flag(Group.MAP, "SHARES", takes=list[str])]
    band: Annotated[int | None, Flag(Group.MAP, "N")]
    layer: Annotated[str | None, Flag(Group.MAP, "NAME")]
    column: Annotated[str | None, Flag(Group.MAP, "NAME")]
    nodata_is_cleared: Annotated[bool, Flag(Group.MAP, default=False, takes=bool | None)]
    edges: Annotated[str | None, Flag(Group.MAP, "KIND")]
    b_map: MapFile
    mu_map: MapFile


class MapArguments(TypedDict, total=False):
    """The options of `read_landscape` that may be given by position.

    Args:
        habitat: The classes that are habitat. A mask of 0 and one positive value needs none, nor do
            polygons that are all habitat. As a flag: Type them as 23,24,25, or by name with
            `column`.
        nodata: Values that stand for no data, beside any that the file declares. In Python: An
            empty list says that every other value is real, however it looks. As a flag: Type them
            as 255,-9999, or type none if every other value is real.
        crs: The coordinate system of a map that lacks one, such as "EPSG:32633".
        within: The part to read: west, south, east and north in the map's own coordinates, or a
            file of polygons. In Python: It may also be the Landscape of the first date. The map
            then has that Landscape's cells and known ground, and differs from it only where the two
            files differ.
        spacing: The side of a cell in metres, to resample to. For a file that gives no size, such
            as a PNG, it is the side of the file's own cells. Polygons need one.
    """

    habitat: Annotated[Any, Flag(Group.MAP, "CLASSES", takes=list[str])]
    nodata: Annotated[Any, Flag(Group.MAP, "VALUES", takes=list[str])]
    crs: Annotated[Any, Flag(Group.MAP, "CODE", takes=str)]
    within: Annotated[Any, Flag(Group.MAP, "W,S,E,N|FILE", takes=str)]
    spacing: Annotated[float | None, Flag(Group.MAP, "METRES")]


class MapOptions(MapArguments, MapKeywords, total=False):
    pass


class CensusOptions(TypedDict, total=False):
    """The options that say how to read one mapped plot.

    Args:
        species: The column of species' names, or two joined as "Genus+Species". For a matrix with a
            column for each species, "none".
        x: The column of x positions, or of longitudes.
        y: The column of y positions, or of latitudes.
        dbh: The column of the stems' diameters or girths, or "none".
        count: The column of numbers of individuals, or "none".
        cover: The column of cover, or of another amount to read as presence, or "none". For a
            matrix, "all".
        tree: The column that numbers the trees, so that a tree's stems count once, or "none". Join
            several columns as "subplot+tag".
        status: The column that says which stems are alive, or "none".
        visit: The column of the census or the date, or "none". Only the last visit is read.
        quadrat: The column of the quadrats within which x and y are measured, or "none".
        position_unit: The unit of x and y: "m", "dm", "cm", "mm", "km", "ft", "yd", "degrees",
            "cells" or "none". By default, from the headings or else "m".
        dbh_unit: The unit of the diameters: "mm", "cm", "m" or "in". By default, from the heading
            or the sizes.
        min_dbh: Keep trees with a stem of at least this diameter, in cm whatever the file's unit.
        where: Keep the rows in which a column has a value, one of several, or a range such as
            "3..7". In Python: Give a dictionary by column. As a flag: Type it as census=4,5 or
            year=1990..1995. Or leave rows out, as 'notes!=dead' with the quotes.
        where_not: Leave out the rows in which a column has a value, or one of a list of values.
        ignore: A column to read the table without. In Python: It may be a list of columns.
        sites: A second table, with the positions of cells or the areas of plots.
        extent: The plot's two sides, in metres. By default, found from the trees. As a flag: Type
            them as 1000x500.
        origin: The plot's lower left corner, in metres. By default, found from the trees.
        cell: The side of the cells in which trees are counted, in metres. By default 10, or that of
            the file's own cells.
        outline: "auto" takes wide bare ground for unsurveyed, and "rectangle" says that all of the
            plot was surveyed.
        table: Which sheet, R object or file in a zip to read.
        decimal: The decimal mark, a point or a comma, if the numbers do not show it. As a flag:
            Type --decimal=. or --decimal=,
    """

    species: Annotated[str | None, Flag(Group.COLUMNS, "COLUMN", takes=list[str])]
    x: Column
    y: Column
    dbh: Column
    count: Column
    cover: Column
    tree: Column
    status: Column
    visit: Column
    quadrat: Column
    position_unit: Annotated[str | None, Flag(Group.COLUMNS, "UNIT")]
    dbh_unit: Annotated[str | None, Flag(Group.COLUMNS, "UNIT")]
    min_dbh: Annotated[float | None, Flag(Group.ROWS, "CM")]
    where: Annotated[Mapping[str, Any] | None, Flag(Group.ROWS, "COLUMN=VALUES", takes=list[str])]
    where_not: Annotated[Mapping[str, Any] | None, Flag(Group.ROWS)]
    ignore: Annotated[str | Sequence[str], Flag(Group.COLUMNS, "COLUMN", (), list[str])]
    sites: Annotated[Any, Flag(Group.SURVEY_FILE, "FILE", takes=Path)]
    extent: Annotated[Sequence[float] | None, Flag(Group.GROUND, "SIDES", takes=str)]
    origin: Annotated[Sequence[float] | None, Flag(Group.GROUND, "X,Y", takes=str)]
    cell: Annotated[float | None, Flag(Group.GROUND, "METRES")]
    outline: Annotated[str, Flag(Group.GROUND, "KIND", "auto")]
    table: Annotated[str | None, Flag(Group.SURVEY_FILE, "NAME")]
    decimal: Annotated[str | None, Flag(Group.SURVEY_FILE, "MARK")]


class SurveyOptions(CensusOptions, total=False):
    """The options that say how to read one mapped plot, or scattered plots.

    Args:
        plot: The column that names scattered plots, or several joined as "site+plot". For a matrix,
            "rows" or "columns" says which are the plots. "none" pools all rows as one sample.
        plot_area: The area of each scattered plot in square metres, or the column that holds it.
            As a flag: It may be typed as 400, 20x20 or 0.1ha.
    """

    plot: Column
    plot_area: Annotated[float | str | None, Flag(Group.GROUND, "AREA", takes=str)]
