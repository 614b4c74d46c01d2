"""What a browser would show of a web map."""

import json
import re
from html.parser import HTMLParser

import folium
import pytest

from spreg_mrfmfm.baselines import GLMPoisson
from support.fits import BRIEF, UNCONVERGED, lattice

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
MARKUP = "<b>R&amp;D</b> {{ 6 * 7 }} {% if {# `${x}` </script> Côte d'Or"


@pytest.fixture
def model():
    given = lattice(3)
    given["data"] = given["data"].set_crs(4326).rename(columns={"y": MARKUP})
    return GLMPoisson(**given | {"y": MARKUP}, **BRIEF, seed=0)


def visible(text):
    return text.replace("\u2060", "")


def as_html(text):
    """Return the text that remains when ``text`` is read as HTML."""
    parser, parts = HTMLParser(), []
    parser.handle_data = parts.append
    parser.feed(text)
    parser.close()
    return "".join(parts)


def test_a_tooltip_reads_the_same_whether_or_not_folium_escapes_it(model):
    page = model.explore(column=[MARKUP] * 9).get_root().render()
    data = json.loads(re.search(r"_add\((\{.*\})\);", page)[1])
    shown = data["features"][0]["properties"]
    assert re.fullmatch(r"[\d.]+ \([\d.]+ to [\d.]+\)", shown["Relative risk"])
    assert visible(shown["Value"]) == visible(as_html(shown["Value"])) == MARKUP
    assert MARKUP in [visible(as_html(title)) for title in shown]


def control(page, kind):
    block = re.search(kind + r" *: *\{(.*?)\}", page.get_root().render(), re.S)[1]
    return re.findall(r'"(.*)" ?:', block)


@pytest.mark.parametrize("tiles", [{}, {"tiles": None}, {"tiles": "OpenTopoMap"}])
def test_one_layer_shows_at_a_time_over_the_tiles_and_has_a_legend(model, tiles):
    page = model.explore(**tiles)
    titles = control(page, "base_layers")
    assert titles == ["Relative risk", "P(risk above 1)"]
    text = page.get_root().render()
    assert text.count("L.tileLayer(") == (tiles != {"tiles": None})
    assert list(json.loads(re.search(r"var key = (.*)\[e.name\]", text)[1])) == titles
    assert "var key" not in model.explore(legend=False).get_root().render()


def test_a_users_map_keeps_its_base_layers(model):
    page = model.explore(m=folium.Map())
    assert control(page, "base_layers") == ["openstreetmap"]
    assert control(page, "overlays") == ["Relative risk", "P(risk above 1)"]
