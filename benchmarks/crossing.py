"""Measure how well seeds agree on the probability of one cluster, beside a CAR field.

A map's variation can be explained by clusters or by the field. The seeds agree only if
the chains pass often between those two explanations.
"""

import time

from spreg_mrfmfm import MRFMFMPoisson
from support.datasets import data_folder, load

from . import store
from .truths import planted


def fit(name, seed):
    given = load(name) if isinstance(name, str) else planted(seed=name)
    options = {"paper": True, "partition_prior": "potts", "random_effects": "car"}
    if isinstance(name, str):
        store.forget_tables()
    began = time.process_time()
    model = MRFMFMPoisson(**given, **options, seed=seed, progress=False)
    return {
        "seconds": time.process_time() - began,
        "one": model.n_clusters_posterior[1],
        "converged": model.converged,
    }


def main():
    arguments = store.parser(__doc__, sets=30).parse_args()
    seeds = {"tokyo": 5, "sids": 2} | (
        {"planted": 5, "scotland": 2} if data_folder() else {}
    )
    tasks = [{"name": k, "seed": s} for k, count in seeds.items() for s in range(count)]
    rows = store.run("crossing", fit, tasks, arguments)
    store.show(
        [
            {
                "Data": name,
                "Converged": f"{fits['converged'].sum()} of {len(fits)}",
                "P(t = 1)": store.span(fits["one"], 2),
                "Seconds": store.span(fits["seconds"]),
            }
            for name, fits in rows.groupby("name", sort=False)
        ]
    )
    tasks = [{"name": k, "seed": s} for k in range(arguments.sets) for s in range(2)]
    rows = store.run("crossing", fit, tasks, arguments)
    chances = rows[rows["converged"]].groupby("name")["one"]
    print(
        f"{arguments.sets} planted slopes, two seeds each: {rows['converged'].sum()} "
        f"fits converged, in {store.span(rows['seconds'])} s. Their P(t = 1) are "
        f"{store.span(rows['one'], 2)}, and two of one data set differ by at most "
        f"{(chances.max() - chances.min()).max():.3f}."
    )


if __name__ == "__main__":
    main()
