"""Coefficients that a cluster's own areas cannot estimate."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W

from spreg_mrfmfm import InputWarning, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.inputs import prepare
from spreg_mrfmfm.results.estimable import inestimable
from support.fits import UNCONVERGED

pytestmark = pytest.mark.filterwarnings(UNCONVERGED, "ignore:predy is the median")
W, RNG, EAST = lat2W(10, 10), np.random.default_rng(0), np.arange(100) >= 60
DATA = pd.DataFrame({"a": RNG.normal(size=100), "d": ~EAST & (np.arange(100) % 3 == 0)})
DATA["d"] = DATA["d"] * 1.0
DATA["y"] = RNG.poisson(
    np.exp(4 + 1.5 * EAST + (0.2 - EAST) * DATA["a"] + DATA["d"] / 5)
)
RUN = {"draws": 40, "burn": 80, "chains": 2, "seed": 0}
FULL = {"partition_prior": "potts", "random_effects": "car", "outliers": True}


def marked(joined, certainty, d=DATA["d"]):
    """What is marked if the areas ``joined`` of the west are put in the east."""
    areas = prepare("y", ["a", "d"], W, DATA.assign(d=d)).areas
    clusters, sure = EAST * 1, np.ones(100)
    clusters[joined], sure[joined] = 1, certainty
    return np.argwhere(inestimable(areas, clusters, sure, np.ones(3, bool))).tolist()


def test_doubtful_areas_and_those_on_the_border_identify_nothing():
    assert marked([], 1.0) == marked([51, 54], 0.6) == marked([51, 54], 1.0) == [[1, 2]]
    assert marked([], 1.0, 1.0 - DATA["d"]) == [[1, 0], [1, 2]]
    assert marked([51], 0.6, DATA["d"] + (DATA.index == 85)) == []
    # An area inside the cluster counts, unless it is itself in doubt.
    inside = DATA["d"] + (DATA.index == 85)
    assert marked([85], 0.87, inside) == [] and marked([85], 0.6, inside) == [[1, 2]]


@pytest.mark.parametrize(
    ("kind", "options"),
    [(RegimePoisson, {"n_clusters": 2}), (MRFMFMPoisson, FULL | {"check": False})],
)
def test_it_is_marked_and_a_prediction_that_rests_on_it_warns(kind, options):
    model = kind("y", ["a", "d"], W, DATA, **RUN, **options)
    assert model.output.query("prior_only")["var_names"].tolist() == ["1_d"]
    assert model.rate_ratios().query("prior_only").index.tolist() == [(1, "d")]
    assert any("1_d" in text for text in model.advice)
    model.predict(DATA.assign(a=0.0, d=0.0))
    with pytest.warns(InputWarning, match="effect of d in (cluster|regime) 1"):
        model.predict(DATA.assign(d=1.0))
    new = pd.DataFrame({"a": 0.0, "d": 1.0}, [100, 101])
    links = W.neighbors | {100: [0], 0: [1, 10, 100], 101: [99], 99: [89, 98, 101]}
    with pytest.warns(InputWarning) as caught:
        model.predict(new, w=type(W)(links))
    assert "rest on it in 1 row (101)" in str(caught[0].message)


def test_a_slope_that_the_regimes_share_is_not_marked():
    model = RegimePoisson(
        "y", ["a", "d"], W, DATA, cols2regi=["a"], n_clusters=2, **RUN
    )
    assert model.nr == 2 and not model.output["prior_only"].any()
