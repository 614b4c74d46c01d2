"""Measure the time and memory of risk() and boundaries() on 100,000 square areas.

Neither figure depends on the values of the draws. A few real draws are therefore
repeated to make the 1,000 that a default clustered fit keeps on such a map. The peak
memory is that of the whole process.
"""

import argparse
import resource
import time
import warnings
from dataclasses import replace

import geopandas
import numpy as np
import shapely
from libpysal.weights import lat2SW

from spreg_mrfmfm import ConvergenceWarning, MRFMFMPoisson
from spreg_mrfmfm.baselines import LGPPoisson
from spreg_mrfmfm.results.posterior import Posterior

from . import store

ROWS, COLUMNS, DRAWS = 250, 400, 1000


def repeated(model):
    fit = model._fit
    draws = fit.run.draws.map(lambda values: values.repeat(DRAWS // 10, axis=1))
    clusters = fit.posterior.arranged(fit.posterior.clusters)
    posterior = Posterior(
        fit.run.target, draws, fit.posterior.place, lambda _: clusters
    )
    model._fit = replace(fit, posterior=posterior)
    return model


def measure(name, method):
    began, rows = time.process_time(), len(method())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {
        "Call": name,
        "Rows": f"{rows:,}",
        "CPU seconds": f"{time.process_time() - began:.0f}",
        "Peak so far, GB": f"{peak / 1e9:.2f}",
    }


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    rng = np.random.default_rng(0)
    north, east = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    x = rng.standard_normal(len(east))
    data = geopandas.GeoDataFrame(
        {"y": rng.poisson(np.exp(2.0 + 0.3 * x + (east > COLUMNS / 2))), "x": x},
        geometry=shapely.box(east, north, east + 1, north + 1),
    )
    given = "y", "x", lat2SW(ROWS, COLUMNS, "queen"), data
    run = {"draws": 5, "burn": 5, "chains": 2, "seed": 0, "progress": False}
    model = repeated(MRFMFMPoisson(*given, paper=True, smoothness=0.5, **run))
    rows = [measure("risk()", model.risk), measure("boundaries()", model.boundaries)]
    model = repeated(LGPPoisson(*given, **run))
    store.show([*rows, measure("risk(), with a field", model.risk)])


if __name__ == "__main__":
    main()
