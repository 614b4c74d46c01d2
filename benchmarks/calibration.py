"""Measure how often 95% intervals cover, and check the sampler by simulation.

The check is simulation-based calibration (Talts and others, 2018). Partitions,
coefficients and effects are drawn from the prior on a 5 by 6 lattice, without using the
package's sampler. If the posterior is right, the rank of each true quantity among its
draws is uniform. Coverage is also measured at fixed coefficients, on the paper's
scenarios 1 and 3. Those fits are shared with the simulation study.
"""

import numpy as np
from libpysal.weights import lat2SW
from scipy import stats

from spreg_mrfmfm import MLG, MRFMFMPoisson

from . import simulation_study, store

W = lat2SW(5, 6).toarray().astype(float)
N, SMOOTHNESS, BINS = len(W), 0.1, 10
PRIOR = MLG([0.3, 0.2], [[1.0, 0.0], [0.2, 0.6]], 3.0, 3.0)
K_PRIOR = stats.poisson(3, loc=1)


def agreement(labels):
    first, second = np.nonzero(np.triu(W))
    return (labels[..., first] == labels[..., second]).sum(-1)


def draw_partition(rng):
    """Draw a partition from the MRF-MFM prior, by rejection from the plain MFM."""
    while True:
        k = K_PRIOR.rvs(random_state=rng)
        labels = rng.choice(k, N, p=rng.dirichlet(np.ones(k)))
        if rng.random() < np.exp(SMOOTHNESS * (agreement(labels) - W.sum() / 2)):
            return np.unique(labels, return_inverse=True)[1]


def replicate(effects, seed):
    rng = np.random.default_rng([2, seed])
    labels, x, exposure = draw_partition(rng), rng.normal(size=N), rng.uniform(5, 20, N)
    betas = PRIOR.rvs(labels.max() + 1, rng)[labels]
    truth, field = {}, np.zeros(N)
    if effects == "car":
        truth = {"tau2": rng.exponential(1 / 3) ** 2, "rho": rng.random()}
        precision = np.eye(N) + truth["rho"] * (np.diag(W.sum(1) - 1) - W)
        field = rng.multivariate_normal(field, truth["tau2"] * np.linalg.inv(precision))
    mean = exposure * np.exp(betas[:, 0] + betas[:, 1] * x + field)
    y = rng.poisson(mean)
    model = MRFMFMPoisson(
        y,
        x,
        W,
        exposure=exposure,
        paper=True,
        smoothness=SMOOTHNESS,
        prior=PRIOR,
        k_prior=K_PRIOR,
        random_effects=None if effects == "none" else effects,
        draws=100,
        thin=4,
        burn=200,
        seed=seed,
        progress=False,
    )
    saved = model.to_arviz()
    draws = {
        name: saved.posterior[name].to_numpy() for name in saved.posterior.data_vars
    }
    truth |= {
        "n_clusters": labels.max() + 1,
        "largest_cluster": np.bincount(labels).max(),
        "edges_within": agreement(labels),
        "log_likelihood": stats.poisson.logpmf(y, mean).sum(),
        "intercept_of_area_0": betas[0, 0],
        "slope_of_area_0": betas[0, 1],
    }
    draws["log_likelihood"] = saved.sample_stats["total_log_likelihood"].to_numpy()
    draws["intercept_of_area_0"] = draws["local_betas"][..., 0, 0]
    draws["slope_of_area_0"] = draws["local_betas"][..., 0, 1]
    row = {}
    for name, value in truth.items():
        below, ties = (draws[name] < value).sum(), (draws[name] == value).sum()
        row[name] = (below + rng.random() * (ties + 1)) / (draws[name].size + 1)
    lower, upper = np.quantile(draws["local_betas"], [0.025, 0.975], axis=(0, 1))
    return row | {"covered": ((lower <= betas) & (betas <= upper)).mean()}


def coverage(name, covered):
    error = covered.std() / np.sqrt(len(covered))
    figure = f"{100 * covered.mean():.1f} ± {100 * error:.1f}"
    return {"Truth": name, "Sets": len(covered), "Coverage, %": figure}


def main():
    arguments = store.parser(__doc__, sets=200).parse_args()
    tasks = [
        {"effects": effects, "seed": seed}
        for seed in range(arguments.sets)
        for effects in ("none", "car")
    ]
    rows = store.run("calibration", replicate, tasks, arguments)
    groups = dict(list(rows.groupby("effects", sort=False)))
    lines = []
    for name in rows.columns.drop(["effects", "seed", "covered"]):
        line = {"Quantity": name}
        for effects, group in groups.items():
            if group[name].notna().all():
                counts = np.histogram(group[name], BINS, (0, 1))[0]
                line[f"p, effects: {effects}"] = f"{stats.chisquare(counts).pvalue:.2f}"
        lines.append(line)
    store.show(lines)

    tasks = [
        {"scenario": scenario, "method": "MRF-MFM", "seed": seed}
        for seed in range(arguments.sets // 2)
        for scenario in ("GA1", "GA3")
    ]
    fixed = store.run("simulation", simulation_study.replicate, tasks, arguments)
    lines = [coverage(f"prior, effects: {k}", v["covered"]) for k, v in groups.items()]
    store.show([*lines, coverage("scenarios 1 and 3", fixed["covered"])])


if __name__ == "__main__":
    main()
