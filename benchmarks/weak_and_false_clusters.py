"""Measure how often weak clusters are found, and how often false ones are reported.

The map is Georgia's counties, and every area expects 20 cases. The case "ratio r"
multiplies the rate by r in one of the paper's two clusters. The other cases have no
clusters: "gamma noise" has gamma effects of shape 5, and "smooth field" has a Gaussian
process with an sd of 0.3 and a range of 2 degrees. Each fit is of the paper's model,
either as it stands or with the one option that suits the case.
"""

import numpy as np
from libpysal.graph import Graph
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.simulate import georgia_scenario

from . import store

MODELS = {
    "paper": {},
    "potts": {"partition_prior": "potts"},
    "gamma": {"random_effects": "gamma"},
    "car": {"random_effects": "car"},
}
MENDS = {
    "ratio 1.0": "potts",
    "ratio 1.4": "potts",
    "ratio 1.6": "potts",
    "gamma noise": "gamma",
    "smooth field": "car",
}


def one_regression(truth, data, rng):
    """Return counts and their covariate, for a truth that has no clusters."""
    n = len(data)
    x = rng.standard_normal(n)
    rate = np.exp(0.3 * x)
    if truth == "gamma noise":
        rate *= rng.gamma(5.0, 0.2, n)
    elif truth == "smooth field":
        points = data[["longitude", "latitude"]].to_numpy()
        distance = np.linalg.norm(points[:, None] - points, axis=2)
        root = np.linalg.cholesky(np.exp(-distance / 2.0))
        rate *= np.exp(0.3 * root @ rng.standard_normal(n))
    return rng.poisson(20 * rate), x


def replicate(truth, model, seed):
    data, rng = georgia_scenario(1, seed), np.random.default_rng([1, seed])
    n, clusters = len(data), data["true_cluster"].to_numpy()
    if truth.startswith("ratio"):
        y, x = rng.poisson(20 * float(truth.split()[1]) ** clusters), None
    else:
        y, x = one_regression(truth, data, rng)
    fit = MRFMFMPoisson(
        y,
        x,
        Graph.build_contiguity(data, rook=False),
        exposure=np.full(n, 20.0),
        paper=True,
        estimate="dahl",
        check=False,
        draws=500,
        seed=seed,
        progress=False,
        **MODELS[model],
    )
    return {
        "clusters": fit.nr,
        "rand": adjusted_rand_score(clusters, fit.clusters),
        "elpd_loo": fit.elpd_loo,
    }


def main():
    arguments = store.parser(__doc__, sets=20).parse_args()
    tasks = [
        {"truth": truth, "model": model, "seed": seed}
        for seed in range(arguments.sets)
        for truth, mend in MENDS.items()
        for model in (mend, "paper")
        if model == mend or seed < arguments.sets / 2
    ]
    rows = store.run("weak_and_false", replicate, tasks, arguments)
    store.show(
        [
            {
                "Truth": truth,
                "Model": model,
                "Sets": len(group),
                "One cluster, %": f"{100 * (group['clusters'] == 1).mean():.0f}",
                "Adjusted Rand": f"{group['rand'].mean():.2f}"
                * (truth[-2:] in (".4", ".6")),
            }
            for (truth, model), group in rows.groupby(["truth", "model"], sort=False)
        ]
    )


if __name__ == "__main__":
    main()
