import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import lattice_gpu as lg
import theory
from tests.support.forests import TREES

MODEL = theory.Model(1, 0.05, 0.1, 0.5)
STUDY = {"seed": 1, "shape": [20, 20], "realisations": 9, "radii": [1, 3], "density": 1, "rho": 2}


@pytest.fixture(scope="module")
def results():
    census = lg.read_census(TREES.replace({"sp": {"Açaí d'0": "<b>$"}}))
    study = lg.run_study(STUDY | {"grid": {"correlation_length": [3, 3.2]}})
    return {
        "ensemble": lg.simulate(MODEL, (20, 20), 40, 1, radii=[3]),
        "measured": lg.measure(lg.sample_fields(MODEL, (20, 20), 40, 1)),
        "study": study,
        "point": study.sel(point=2),
        "census": census,
        "fit": lg.fit_census(census, resamples=40),
    }


def drawn(axes):
    return [np.ma.filled(np.asanyarray(line.get_ydata()), np.nan) for line in axes.lines]


@pytest.mark.parametrize(
    ("name", "kind", "values"),
    [
        ("ensemble", None, lambda result: result["pcf"]),
        ("ensemble", "Presence", lambda result: result["presence"]),
        ("measured", "sar", lambda result: result["sar"]),
        ("measured", "pcf", lambda result: result["pcf"]),
        ("study", "sar", lambda result: result["sar"][1]),
        ("point", "pcf", lambda result: result["pcf"]),
        ("fit", "pcf", lambda result: result.pcf["observed"]),
        ("fit", "sar", lambda result: result.sar["observed"]),
    ],
)
def test_a_panel_shows_its_values_on_the_users_axes_in_their_style(results, name, kind, values):
    with mpl.rc_context({"font.size": 17}):
        before = dict(mpl.rcParams)
        figure = Figure()
        ours, other = figure.subplots(2)
        assert lg.plot(results[name], kind, ours) is ours
        assert dict(mpl.rcParams) == before
    expected = np.asarray(values(results[name]))
    assert any(np.array_equal(line, expected) for line in drawn(ours))
    assert (ours.xaxis.label.get_fontsize(), other.has_data(), len(figure.axes)) == (17, False, 2)
    assert ours.get_xlabel()


@pytest.mark.parametrize(
    ("name", "kind", "panels"),
    [
        ("ensemble", None, 7),
        ("measured", None, 3),
        ("study", "sar", 1),
        ("fit", "abundance", 1),
        ("census", None, 1),
    ],
)
def test_whole_figures_show_themselves_in_a_notebook(results, name, kind, panels):
    before = dict(mpl.rcParams)
    figure = lg.plot(results[name], kind)
    assert len(figure.axes) == panels
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(mpl.rcParams) == before


def test_a_model_and_the_residuals(results):
    top, below = Figure().subplots(2)
    lg.plot(results["ensemble"], "pcf", (top, below))
    assert "Residual" in below.get_ylabel()
    (curve,) = lg.plot(MODEL, "pcf", Figure().add_subplot()).lines
    assert curve.get_ydata() == pytest.approx(theory.pcf(MODEL, curve.get_xdata()))


def test_what_cannot_be_drawn_is_refused(results):
    with pytest.raises(ValueError, match="choose from pcf, srsa, sar, presence"):
        lg.plot(results["measured"], "snapshot")
    with pytest.raises(ValueError, match="one Matplotlib Axes"):
        lg.plot(results["fit"], "pcf", Figure())
    with pytest.raises(ValueError, match="Cannot draw this DataArray"):
        lg.plot(results["ensemble"]["pcf"])
    with pytest.raises(ValueError, match="Cannot draw this Dataset"):
        lg.plot(results["study"].set_index(point=["correlation_length", "rho"]).unstack("point"))


def test_a_census_and_a_fit_show_their_summaries(results):
    assert "3,000 individuals" in results["census"]._repr_html_()
    assert "lambda/rho" in results["fit"]._repr_html_()
    shown = lg.read_census(TREES.rename(columns={"sp": "<b>"}), species="<b>")._repr_html_()
    assert "species = &lt;b&gt;" in shown
