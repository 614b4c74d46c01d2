"""Measure default fits on maps where the chains cannot change the number of clusters.

The study "lattices" has known clusters, and times each fit beside CARPoisson. The study
"real" fits both models to large real maps, with three seeds. The study "huge" fits one
lattice of about 10,000 areas and then one of about 100,000. Times are CPU seconds.
"""

import resource
import time
from itertools import combinations

from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson
from support.datasets import load

from . import store
from .lattices import COEFFICIENTS, clustered_lattice

MODELS = {"MRFMFMPoisson": MRFMFMPoisson, "RegimePoisson": RegimePoisson}
MAPS = ("us_counties", "midwest", "midwest_without_kansas")


def timed(kind, given, seed):
    """Return the fitted model, and figures on it."""
    store.forget_tables()
    began = time.process_time()
    model = kind(**given, seed=seed)
    return model, {"seconds": time.process_time() - began, "converged": model.converged}


def lattice(side, clusters, seed, car=True):
    # The data sets take turns in what differs between the clusters.
    given = clustered_lattice(side, clusters, seed, list(COEFFICIENTS)[seed % 3])
    model, row = timed(MRFMFMPoisson, given, seed)
    return row | {
        "right": model.nr == clusters,
        "index": adjusted_rand_score(given["data"]["true_cluster"], model.clusters),
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "car": car and timed(CARPoisson, given, seed)[1]["seconds"],
    }


def show_lattices(arguments):
    tasks = [
        {"side": side, "clusters": clusters, "seed": seed}
        for side in arguments.sides
        for seed in range(arguments.sets)
        for clusters in (1, 2, 3)
    ]
    rows = store.run("lattices", lattice, tasks, arguments)
    store.show(
        [
            {
                "Areas": f"{side**2:,}",
                "Clusters": clusters,
                "Converged": fits["converged"].sum(),
                "Right number": fits["right"].sum(),
                "Adjusted Rand": store.span(fits["index"], 2),
                "Seconds": store.span(fits["seconds"]),
                "Times CAR's": store.span(fits["seconds"] / fits["car"], 1),
            }
            for (side, clusters), fits in rows.groupby(["side", "clusters"])
        ]
    )


def show_huge(arguments):
    tasks = [{"side": s, "clusters": 3, "seed": 0, "car": False} for s in (100, 316)]
    rows = store.run("huge", lattice, tasks, arguments)
    store.show(rows.drop(columns=["seed", "car"]).round(2).to_dict("records"))


def real(name, kind, seed):
    model, row = timed(MODELS[kind], load(name), seed)
    return row | {
        "labels": model.clusters,
        "number": model.nr,
        "plausible": model.plausible_n_clusters,
        "finding": getattr(model, "finding", ""),
        "doubt": "map is in doubt" in " ".join(model.summary.split()),
    }


def show_real(arguments):
    tasks = [
        {"name": name, "kind": kind, "seed": seed}
        for seed in range(3)
        for name in MAPS
        for kind in MODELS
    ]
    rows, lines = store.run("real", real, tasks, arguments), []
    for (name, kind), fits in rows.groupby(["name", "kind"], sort=False):
        pairs = [p for p in combinations(fits["labels"], 2) if max(p[0]) == max(p[1])]
        indices = [adjusted_rand_score(*pair) for pair in pairs]
        lines.append(
            {
                "Map": name,
                "Model": kind,
                "Converged": fits["converged"].sum(),
                "Number": fits["number"].tolist(),
                "Plausible": fits["plausible"].tolist(),
                "Finding": ", ".join(fits["finding"].unique()),
                "Index at equal numbers": store.span(indices, 2) if indices else "",
                "In doubt": fits["doubt"].tolist(),
                "Seconds": store.span(fits["seconds"]),
            }
        )
    store.show(lines)


STUDIES = {"lattices": show_lattices, "real": show_real, "huge": show_huge}


def main():
    parser = store.parser(__doc__, sets=5)
    parser.add_argument(
        "studies", nargs="+", choices=STUDIES, help="the studies to run"
    )
    parser.add_argument(
        "--sides", nargs="+", type=int, default=(50, 100), help="the lattices' sides"
    )
    arguments = parser.parse_args()
    for study in arguments.studies:
        STUDIES[study](arguments)


if __name__ == "__main__":
    main()
