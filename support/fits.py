"""Small data sets and quick fits that many tests share."""

import warnings
from functools import cache, partial

import geopandas
import numpy as np
from libpysal.weights import lat2W
from scipy import sparse
from scipy.spatial import KDTree

from spreg_mrfmfm import ConvergenceWarning, MRFMFMPoisson
from spreg_mrfmfm.baselines import (
    CARPoisson,
    GLMPoisson,
    GWRPoisson,
    LGPPoisson,
    SVCPoisson,
)
from spreg_mrfmfm.spatial.leroux import VariancePrior

from .datasets import load

# Far too few draws to converge: for tests of everything but the posterior.
BRIEF = {"draws": 30, "burn": 30, "thin": 1, "chains": 2}
UNCONVERGED = "ignore::spreg_mrfmfm.mcmc.convergence.ConvergenceWarning"
DOUBTFUL = "ignore::spreg_mrfmfm.inputs.InputWarning"
MODELS = {
    "glm": partial(GLMPoisson, **BRIEF),
    "car": partial(CARPoisson, **BRIEF),
    "bym": partial(CARPoisson, kind="bym", **BRIEF),
    "lgp": partial(LGPPoisson, **BRIEF),
    "svc": partial(SVCPoisson),
    "gwr": partial(GWRPoisson),
}


def lattice(side=6, seed=0):
    """Return the arguments that fit a square map with a trend and string ids."""
    rng, n = np.random.default_rng(seed), side * side
    east, north = np.divmod(np.arange(n), side)
    data = geopandas.GeoDataFrame(
        {"a": rng.normal(size=n), "pop": rng.uniform(500, 2000, n)},
        geometry=geopandas.points_from_xy(east, north),
        index=[f"id{i}" for i in range(n)],
    )
    data["y"] = rng.poisson(data["pop"] * np.exp(-5 + 0.3 * data["a"] + east / side))
    w = lat2W(side, side, id_type="string")
    return {"y": "y", "x": ["a"], "w": w, "data": data, "exposure": "pop"}


@cache
def reference(name):
    """Return the arguments for "sids2" or "tokyo", with the graph that CARBayes had."""
    if name == "sids2":
        return load("sids")
    arguments = load("tokyo")
    points = arguments["data"][["X_CENTROID", "Y_CENTROID"]].to_numpy()
    nearest = KDTree(points).query(points, 7)[1][:, 1:]
    rows = np.repeat(np.arange(len(points)), 6)
    w = sparse.csr_array((np.ones(len(rows)), (rows, nearest.ravel())))
    return arguments | {"w": w.maximum(w.T)}


SHAPE, SCALE, PRECISION = 3.0, 0.8, 4.0
PRIOR = VariancePrior(SHAPE, SCALE)


# The paper's model at one smoothness is the cheapest fit that has clusters.
QUICK = {"paper": True, "smoothness": 0.3}
QUICK |= {"draws": 30, "burn": 30, "chains": 2, "seed": 0}


def quick_fit(*arguments, fit=MRFMFMPoisson, **options):
    """Return a fit that is far too short to converge, without a warning of that."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit(*arguments, **QUICK | {"check": False} | options)
