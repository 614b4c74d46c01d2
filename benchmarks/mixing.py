"""Measure whether different seeds give the same fit of the paper's model.

The maps are real ones. With --long, each seed's co-clustering probabilities are also
compared with those of a very long run at the same λ.
"""

import time
from itertools import combinations

import numpy as np
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson
from support.datasets import BUNDLED, data_folder, load

from . import store

MAPS = ("st_louis", "tokyo", "glasgow", "georgia", "pennsylvania", "planted")
LONG = {"chains": 32, "burn": 2000, "draws": 500, "thin": 20, "seed": 1000}
PAPER = {"paper": True, "check": False, "progress": False}


def usual_fit(name, seed):
    given, began = load(name), time.process_time()
    model = MRFMFMPoisson(**given, **PAPER, seed=seed)
    return {
        "seconds": time.process_time() - began,
        "smoothness": model.smoothness,
        "converged": model.converged,
        "labels": model.clusters,
        "together": np.asarray(model.coclustering()).round(3),
    }


def long_fit(name, smoothness):
    model = MRFMFMPoisson(**load(name), **PAPER, **LONG, smoothness=smoothness)
    return {"together": np.asarray(model.coclustering()).round(3)}


def main():
    parser = store.parser(__doc__, sets=7)
    parser.add_argument("--maps", nargs="+", default=MAPS, help="the data sets to fit")
    parser.add_argument("--long", action="store_true", help="make the long runs too")
    arguments, lines = parser.parse_args(), []
    for name in (each for each in arguments.maps if each in BUNDLED or data_folder()):
        tasks = [{"name": name, "seed": seed} for seed in range(arguments.sets)]
        fits = store.run("mixing", usual_fit, tasks, arguments)
        rand = [adjusted_rand_score(*two) for two in combinations(fits["labels"], 2)]
        line = {
            "Data": name,
            "Converged": f"{fits['converged'].sum()} of {len(fits)}",
            "λ": store.span(fits["smoothness"], 2),
            "Adjusted Rand: mean, least": f"{np.mean(rand):.2f}, {min(rand):.2f}",
            "Seconds": store.span(fits["seconds"]),
        }
        if arguments.long:
            gaps = []
            for fit in fits.itertuples():
                task = {"name": name, "smoothness": fit.smoothness}
                (long,) = store.run("long", long_fit, [task], arguments)["together"]
                gaps.append(np.abs(np.subtract(fit.together, long)).mean())
            line["Co-clustering gap to a long run"] = store.span(gaps, 3)
        lines.append(line)
    store.show(lines)


if __name__ == "__main__":
    main()
