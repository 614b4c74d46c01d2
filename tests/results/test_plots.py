import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb

from spreg_mrfmfm.results.canvas import round_ratios
from support.datasets import load
from support.fits import quick_fit

MAPS = ["plot", "plot_certainty", "plot_coefficients", "plot_risk", "plot_boundaries"]


def key_colour(key):
    """GeoPandas' legend has patches or markers, by its version."""
    return to_hex((getattr(key, "get_facecolor", None) or key.get_markerfacecolor)())


def test_cluster_map_agrees_with_its_legend(st_louis):
    model, data = st_louis
    ax = model.plot()
    legend, sizes = ax.get_legend(), np.bincount(model.clusters)
    assert legend.get_texts()[0].get_text() == f"0 ({sizes[0]} areas)"
    keys = np.array([to_rgb(key_colour(key)) for key in legend.legend_handles])
    assert len(np.unique(keys[: model.nr], axis=0)) == model.nr
    # An area has its cluster's colour, mixed with more white the less certain it is.
    (drawn,) = ax.collections
    shapes = data.geometry.explode() if len(drawn.get_paths()) > len(data) else data
    ink = 1 - drawn.get_facecolor()[:, :3]
    full = 1 - keys[model.labels[shapes.index]]
    strength = ink.sum(1) / full.sum(1)
    np.testing.assert_allclose(ink, strength[:, None] * full, atol=0.01)
    order = np.argsort(model.certainty[shapes.index].to_numpy())
    assert (np.diff(strength[order]) > -0.01).all() and np.ptp(strength) > 0.5


@pytest.mark.parametrize("name", MAPS)
def test_maps_take_a_colour_map_and_geopandas_keywords(st_louis, name):
    model, _ = st_louis
    ax = np.ravel(getattr(model, name)(cmap="Greys", linewidth=2.5, alpha=0.5))[0]
    ax.figure.draw_without_rendering()
    drawn = ax.collections[0]
    assert drawn.get_linewidth()[0] == 2.5 and drawn.get_alpha() == 0.5
    assert np.ptp(drawn.get_facecolor()[:, :3], axis=1).max() < 0.01


@given(st.floats(0.01, 0.96), st.floats(1.04, 100))
def test_the_ticks_of_a_scale_of_ratios_are_round(low, high):
    ticks = round_ratios(low, high)
    assert ticks[0] <= low + 1e-9 and ticks[-1] >= high - 1e-9 and len(ticks) < 12
    assert all(len(f"{tick:g}".replace(".", "").strip("0")) <= 3 for tick in ticks)


@pytest.mark.parametrize("name", MAPS)
def test_maps_have_the_aspect_of_the_whole_frame(st_louis, name):
    model, data = st_louis
    ax = np.ravel(getattr(model, name)())[0]
    assert ax.get_aspect() == pytest.approx(data.plot().get_aspect(), rel=1e-9)


def test_coefficient_maps_diverge_around_zero(st_louis):
    model, _ = st_louis
    assert len(model.plot_coefficients()) == 3
    reach = model.local_betas["PE87"].abs().max()
    ax = model.plot_coefficients(variables="PE87")
    assert ax.collections[0].get_clim() == pytest.approx((-reach, reach))
    with pytest.raises(ValueError, match="RDAC90"):
        model.plot_coefficients(variables="RDAC")


@pytest.mark.parametrize("name", [*MAPS, "plot_trace", "plot_tuning"])
def test_every_plot_draws_into_the_axes_given(st_louis, name):
    figure, ax = pyplot.subplots()
    result = np.ravel(getattr(st_louis[0], name)(ax=ax))
    figure.canvas.draw()
    assert all(each.figure is figure and each.has_data() for each in result)
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.filterwarnings("ignore::spreg_mrfmfm.ConvergenceWarning")
def test_risk_diverges_around_one_beside_its_exceedance(st_louis):
    model, _ = st_louis
    risk, chance = model.plot_risk(threshold=1.5)
    assert risk.collections[0].norm(1.0) == pytest.approx(0.5)
    assert risk.get_title().endswith("The fit has not converged.")
    assert chance.get_title() == "P(relative risk > 1.5)"
    assert set(chance.collections[0].get_array()) == set(model.risk(1.5)["exceedance"])


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_keys_stay_clear_of_the_next_subplot(st_louis, layout):
    figure, axes = pyplot.subplots(2, 2, layout=layout)
    names = ["plot_certainty", "plot_boundaries", "plot_risk", "plot"]
    for name, ax in zip(names, axes.flat, strict=True):
        getattr(st_louis[0], name)(ax=ax)
    figure.set_size_inches(7, 5)
    figure.canvas.draw()
    for ax in axes.flat:
        slot = ax.get_position(original=True).transformed(figure.transFigure)
        keys = [bar for part in ax.child_axes for bar in part.child_axes]
        for key in keys or [ax.get_legend()]:
            box = key.get_tightbbox()
            assert slot.contains(box.x0, box.y0) and slot.contains(box.x1, box.y1)


def test_trace_has_a_line_for_each_chain(st_louis):
    likelihood, clusters, chances = st_louis[0].plot_trace()
    assert len(likelihood.lines) == len(clusters.lines) == 2
    assert sum(bar.get_height() for bar in chances.patches) == pytest.approx(1)


def test_names_stay_text():
    model = quick_fit(**load("st_louis"), name_y=r"$\bad{$", name_x=["$a_$", "b"])
    for ax in (model.plot(), model.plot_coefficients()[1]):
        ax.figure.canvas.draw()  # mathtext would raise on either name
        assert ax.get_title().count(r"\$") == 2


@pytest.mark.parametrize("name", MAPS)
def test_maps_say_that_they_need_geometry(name):
    model = quick_fit([1, 5, 9], None, 1 - np.eye(3))
    with pytest.raises(ValueError, match="GeoDataFrame"):
        getattr(model, name)()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("shapes", ["points", "some missing"])
def test_one_cluster_on_awkward_geometry(shapes):
    given = load("st_louis")
    data = given["data"].assign(HC8893=7)
    if shapes == "points":
        data = data.set_geometry(data.centroid)
    else:
        data = data.set_geometry(data.geometry.where(data.index > 3))
    model = quick_fit("HC8893", None, given["w"], data, smoothness=3.0, burn=100)
    assert model.nr == 1
    ax = model.plot_certainty()  # classes without areas keep their keys and colours
    keys = [key_colour(key) for key in ax.get_legend().legend_handles]
    shown = [
        each for each in ax.collections if each.get_datalim(ax.transData).width > 0
    ]
    drawn = {to_hex(c) for each in shown for c in each.get_facecolor()}
    assert len(keys) == 6 and keys[-1] in drawn and keys[0] not in drawn
    for name in [*MAPS, "plot_trace", "plot_tuning"]:
        ax = np.ravel(getattr(model, name)())[0]
        ax.figure.canvas.draw()
        assert ax.has_data()
