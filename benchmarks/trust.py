"""Measure whether the bare call of MRFMFMPoisson gives right answers, and repeats them.

The study "one" has one regression under several kinds of extra variation, and "curve"
gives it a curved effect. The study "steps" has a step in one slope, and also fits
RegimePoisson. The study "borders" uses real maps with a known border, and "seeds"
measures how well three seeds agree on every other real map of up to 1,000 areas.
"""

from itertools import combinations

import numpy as np
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson
from support.datasets import BORDERS, load

from . import rivals, store
from .truths import COVARIATES, disturbed, panel, planted

SLOPES = dict(zip(COVARIATES, (0.2, -0.15, 0.1, 0.0), strict=True))
MAPS = (
    *("tokyo", "st_louis", "sids", "scotland", "glasgow", "new_york", "pennsylvania"),
    *("georgia_women", "georgia", "germany", "england", "ohio", "dowry"),
    "glasgow_panel",
)


def noisy(seed, sd):
    """Return the covariates of `planted` with independent noise in place of a field."""
    given, rng = planted(difference=0.0, seed=seed), np.random.default_rng([3, seed])
    data = given["data"]
    eta = data[COVARIATES] @ list(SLOPES.values()) + sd * rng.standard_normal(len(data))
    data["true_risk"] = np.exp(eta)
    data["y"] = rng.poisson(data["e"] * data["true_risk"])
    return given


ONE_REGRESSION = {
    "Alone": lambda seed: noisy(seed, 0.0),
    "Noise of sd 0.08": lambda seed: noisy(seed, 0.08),
    "Noise of sd 0.15": lambda seed: noisy(seed, 0.15),
    "Noise of sd 0.3": lambda seed: noisy(seed, 0.3),
    "A smooth field": lambda seed: planted(difference=0.0, seed=seed),
    "Outbreaks and false zeros": lambda seed: disturbed(seed, hot=3, rise=1.5, zeros=3),
    "A panel with lasting levels": lambda seed: panel(seed, lasting=0.15),
}


def covered(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()


def one(truth, seed):
    given = ONE_REGRESSION[truth](seed)
    model = MRFMFMPoisson(**given, seed=seed)
    ratios = model.rate_ratios().reset_index()
    return {
        "one": model.nr == 1,
        "converged": model.converged,
        "risks": covered(model.risk(reference=1), given["data"]["true_risk"]),
        "ratios": covered(ratios, np.exp(ratios["variable"].map(SLOPES))),
    }


def show_one(arguments):
    sets = range(arguments.sets)
    tasks = [{"truth": t, "seed": s} for s in sets for t in ONE_REGRESSION]
    rows = store.run("one", one, tasks, arguments)
    store.show(
        [
            {
                "Truth": truth,
                "One cluster": f"{group['one'].sum()} of {len(group)}",
                "Converged": group["converged"].sum(),
                "Risks covered": f"{group['risks'].mean():.1%}",
                "Rate ratios covered": f"{group['ratios'].mean():.1%}",
            }
            for truth, group in [*rows.groupby("truth", sort=False), ("All", rows)]
        ]
    )


def curve(seed):
    model = MRFMFMPoisson(
        **planted(difference=0.0, curvature=0.2, seed=seed), seed=seed
    )
    return {"one": model.nr == 1, "named": "I(x1**2)" in model.summary}


def show_curve(arguments):
    tasks = [{"seed": seed} for seed in range(arguments.sets)]
    found = store.run("curve", curve, tasks, arguments)[["one", "named"]].sum()
    store.show([{"One cluster": found["one"], "The curve is named": found["named"]}])


def step(size, kind, seed):
    given = planted(difference=size, seed=seed)
    if kind == "RegimePoisson":
        model = RegimePoisson(**given, seed=seed)
    else:
        model = MRFMFMPoisson(**given, check=False, seed=seed)
    index = adjusted_rand_score(given["data"]["true_cluster"], model.clusters)
    return {"found": model.nr > 1, "index": index}


def show_steps(arguments):
    tasks = [
        {"size": size, "kind": kind, "seed": seed}
        for seed in range(arguments.sets)
        for size in (0.3, 0.5, 0.75)
        for kind in ("MRFMFMPoisson", "RegimePoisson")
    ]
    rows = store.run("steps", step, tasks, arguments)
    store.show(
        [
            {
                "Step": size,
                "Model": kind,
                "Found": group["found"].sum(),
                "Index when found": f"{group['index'][group['found']].mean():.2f}",
            }
            for (size, kind), group in rows.groupby(["size", "kind"])
        ]
    )


def border(name, method, seed):
    given = load(name)
    data, converged = given["data"], True
    if method == "OLS_Endog_Regimes":
        data = data.loc[given["w"].unique_ids]
        rates = np.log(data["count"] / data["exposure"]).to_numpy()
        labels = rivals.endogenous_regimes(data, given["w"], rates, given["x"])[0]
    else:
        model = MRFMFMPoisson(**given, paper=method == "paper", check=False, seed=seed)
        labels, converged = model.clusters, model.converged
    index = adjusted_rand_score(data["side"], labels)
    return {"index": index, "clusters": labels.max() + 1, "converged": converged}


def show_borders(arguments):
    seeds = {"default": 5, "paper": 1, "OLS_Endog_Regimes": 1}
    tasks = [
        {"name": name, "method": method, "seed": seed}
        for name in BORDERS
        for method, count in seeds.items()
        for seed in range(count)
    ]
    rows = store.run("borders", border, tasks, arguments)
    store.show(
        [
            {
                "Map": name,
                "Method": method,
                "Converged": f"{fits['converged'].sum()} of {len(fits)}",
                "Clusters": store.span(fits["clusters"]),
                "Adjusted Rand": store.span(fits["index"], 2),
            }
            for (name, method), fits in rows.groupby(["name", "method"], sort=False)
        ]
    )


def real(name, seed):
    censored = 9 if name == "georgia_women" else None
    model = MRFMFMPoisson(**load(name), censored=censored, check=False, seed=seed)
    figures = {"converged": model.converged, "one": model.n_clusters_posterior[1]}
    return figures | {"labels": model.clusters}


def show_seeds(arguments):
    tasks = [{"name": name, "seed": s} for name in MAPS for s in range(3)]
    rows, lines = store.run("seeds", real, tasks, arguments), []
    for name, fits in rows.groupby("name", sort=False):
        pairs = combinations(fits["labels"], 2)
        lines.append(
            {
                "Map": name,
                "Converged": fits["converged"].sum(),
                "Clusters": store.span([max(each) + 1 for each in fits["labels"]]),
                "P(one cluster)": store.span(fits["one"], 2),
                "Index": f"{np.mean([adjusted_rand_score(*p) for p in pairs]):.2f}",
            }
        )
    store.show(lines)


STUDIES = {
    "one": show_one,
    "curve": show_curve,
    "steps": show_steps,
    "borders": show_borders,
    "seeds": show_seeds,
}


def main():
    parser = store.parser(__doc__, sets=20)
    parser.add_argument(
        "studies", nargs="+", choices=STUDIES, help="the studies to run"
    )
    arguments = parser.parse_args()
    for study in arguments.studies:
        STUDIES[study](arguments)


if __name__ == "__main__":
    main()
