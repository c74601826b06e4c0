"""The order in which the columns are accounted for."""

from lattice_gpu.census.choices import Choices
from lattice_gpu.census.columns import axes, matrix, names, overlays, plots, repeats, species
from lattice_gpu.census.columns.counts import read_counts
from lattice_gpu.census.columns.positions import read_positions
from lattice_gpu.census.columns.sizes import read_sizes
from lattice_gpu.census.columns.status import read_status
from lattice_gpu.census.columns.trees import find_tree_numbers
from lattice_gpu.census.groups import agreement
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table

_OF_A_MAP = ("x", "position_unit", "quadrat", "extent", "origin", "cell", "outline")
_OF_A_LIST = ("min_dbh", "dbh", "dbh_unit", "count", "tree", "status", "quadrat")


def seems_mapped(table: Table, choices: Choices) -> bool:
    """Guess whether a survey is one mapped plot, for a command that takes scattered plots too."""
    if choices.plot or choices.plot_area or headings.matching(table.of_sites, names.AREA):
        return False
    if choices.x:
        return choices.x != "none"
    if not (pairs := axes.all_pairs(table.columns)):
        return not any(map(names.is_place, table.columns))
    # Darwin Core gives each event one longitude and latitude.
    events = [table.labels(name)[0] for name in names.headed(table.columns, names.SAMPLE)]
    longitudes, is_joined = table.labels(pairs[0][0])[0], bool(table.of_sites)
    events = [one for one in events if 1 < one.max() < len(one) / 2]
    are_spots = any(agreement(longitudes, one) == 1 for one in events)
    return is_joined or not (are_spots and axes.names_degrees(pairs[0]))


def assign_roles(survey: SurveyTable, may_be_scattered: bool) -> None:
    """Give each column a role, or else pass it through the checks in `repeats` and `overlays`."""
    if survey.is_mapped:
        read_positions(survey, may_be_scattered)
    else:
        survey.refuse(_OF_A_MAP, "for scattered plots. Leave out --plot and --plot-area")
    species.find_species(survey)
    if not survey.is_mapped:
        plots.read_plots(survey)
    if survey.roles["species"]:
        survey.species, survey.names = species.species_of(survey.table, survey.roles["species"])
    if not survey.roles["species"] or survey.is_transposed:
        survey.refuse(_OF_A_LIST, "in a matrix of counts. Name the columns of plots and species")
        repeats.require_one_row_a_place(survey)
        matrix.read_matrix(survey)
        return
    # A row is a tree, a stem, or one species' count in a cell or a plot.
    read_status(survey)
    overlays.require_one_named_plot(survey, may_be_scattered)
    if survey.is_mapped:
        overlays.read_quadrats(survey)
    repeats.require_one_date(survey, names.headed(survey.unchecked, names.VISIT))
    if not survey.is_mapped:
        # Plots with one name would pass for visits. Their clumps are judged once stems are known.
        overlays.require_one_plot(survey)
    splitting = repeats.require_one_visit(survey)
    read_counts(survey, splitting)
    find_tree_numbers(survey)
    overlays.require_one_plot(survey)
    repeats.require_trees_listed_once(survey, splitting)
    read_sizes(survey)
