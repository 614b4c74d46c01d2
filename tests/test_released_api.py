"""Everything that has been released is still there; ``released_api.json`` lists it."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest

import spreg_mrfmfm
from support.fits import MODELS, UNCONVERGED, lattice, quick_fit
from support.regime_fits import grid

RELEASED = json.loads(Path(__file__).with_name("released_api.json").read_text())
pytestmark = pytest.mark.filterwarnings(UNCONVERGED)


@pytest.mark.parametrize(("name", "text"), RELEASED["signatures"].items())
def test_arguments_keep_their_names_places_and_defaults(name, text):
    old = inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters
    new = inspect.signature(attrgetter(name)(spreg_mrfmfm)).parameters
    for place, (key, was) in enumerate(old.items()):
        assert new[key].kind == was.kind
        assert was.default in (was.empty, new[key].default)
        assert was.kind > was.POSITIONAL_OR_KEYWORD or list(new)[place] == key
    for added in (new[key] for key in new.keys() - old):
        assert added.default is not added.empty or added.kind == added.VAR_KEYWORD


def test_warnings_keep_their_paths():
    assert issubclass(spreg_mrfmfm.InputWarning, UserWarning)
    assert issubclass(spreg_mrfmfm.ConvergenceWarning, UserWarning)


@pytest.fixture(scope="module")
def clustered():
    """The default model with two clusters; one cluster has no smoothness to report."""
    given = lattice()
    given["data"].loc["id18":, "y"] *= 20
    return quick_fit(**given, paper=False, smoothness="auto", check=True)


def names_in(result, where):
    if where == "attributes":
        return dir(result)
    attribute, _, part = where.partition(".")
    value = getattr(result, attribute)
    value = value() if callable(value) else value
    if attribute == "to_arviz":
        return value[part].variables
    if attribute == "check":
        return value._fields
    return value.index if part else value.columns


@pytest.mark.parametrize("name", RELEASED["results"])
def test_results_keep_their_attributes_rows_and_columns(clustered, name):
    if name in MODELS:
        result = MODELS[name](**lattice(), seed=0)
    elif name == "regimes":  # Only a trace that is not constant is exported.
        result = spreg_mrfmfm.RegimePoisson(
            **grid(0.3), draws=60, burn=40, chains=4, seed=0
        )
    elif name == "comparison":
        result = clustered.compare("glm")
    else:
        result = clustered if name == "mrfmfm" else clustered.credible_ball()
    for where, names in RELEASED["results"][name].items():
        assert set(names.split()) <= set(names_in(result, where)), where
