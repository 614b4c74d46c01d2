"""Repeat the paper's simulation study, and print the results beside the paper's.

The Mississippi scenarios need the file us_county_homicides.gpkg, from --counties or the
folder MRFMFM_DATA. Without it they are left out. The two methods called "four steps"
run only if --methods names them. The method "default" is the package's default model,
and the other clustered methods are the paper's model or variants of it.
"""

from functools import partial
from pathlib import Path

import geopandas
import numpy as np
from libpysal.graph import Graph
from sklearn.metrics import rand_score

from spreg_mrfmfm import MLG, MRFMFMPoisson
from spreg_mrfmfm.baselines import CARPoisson, LGPPoisson
from spreg_mrfmfm.simulate import clustered_counts, georgia_scenario
from support.datasets import data_folder

from . import rivals, store

# Right number of clusters in percent, Rand index, LPML, and the mean of the two MSEs.
PAPER = {
    ("GA1", "MRF-MFM"): (100, 0.9970, -544, 0.084),
    ("GA1", "MFM"): (85, 0.9901, -1146, 0.117),
    ("GA1", "fused lasso, counts"): ("-", "-", "-", 26.48),
    ("GA2", "MRF-MFM"): (97, 0.9875, -691, 0.097),
    ("GA2", "MFM"): (0, 0.8348, -7632, 0.367),
    ("GA3", "MRF-MFM"): (88, 0.9470, -753, 0.247),
    ("GA3", "MFM"): (62, 0.9570, -2202, 0.281),
    ("GA4", "MRF-MFM"): (73, 0.8469, -1298, 0.387),
    ("GA4", "MFM"): (0, 0.8350, -8891, 0.695),
    ("MS1", "MRF-MFM"): (100, 0.9954, -296, "-"),
    ("MS1", "MFM"): (98, 0.9901, -819, "-"),
    ("MS2", "MRF-MFM"): (100, 0.9966, -292, "-"),
    ("MS2", "MFM"): (96, 0.9901, -727, "-"),
}
WITH_EFFECT = ("GA2", "GA4", "MS2")
WITH_FIELD = ("MRF-MFM + CAR", "default")
CLUSTERED = {
    "MRF-MFM": {},
    "MFM": {"smoothness": 0.0},
    "MRF-MFM + CAR": {"random_effects": "car"},
    "default": {},
    "published": {
        "sampler": "published",
        "prior": MLG.paper(2),
        "smoothness": np.arange(1, 11) / 10,
        "criterion": "lpml",
        "chains": 2,
        "draws": 200,
        "burn": 100,
    },
    # The authors' R code takes all counties up to four steps away as neighbours.
    "four steps": {},
    "four steps, their grid": {"smoothness": [0.25, 0.5, 0.75, 1], "criterion": "lpml"},
}
FOUR_STEPS = ("four steps", "four steps, their grid")
FEWER = ("published", "LGP", "CAR", "fused lasso, counts", "fused lasso, logs", "spreg")
METHODS = ("MRF-MFM", "MFM", *WITH_FIELD, *FEWER)


def mississippi(path):
    """Return Mississippi's counties, in two clusters: the middle third and the rest.

    The thirds are by latitude.
    """
    counties = geopandas.read_file(path, where="STATE_NAME = 'Mississippi'")
    centres = counties.to_crs(5070).centroid.to_crs(4326)
    counties = counties[["geometry"]].assign(longitude=centres.x, latitude=centres.y)
    low, high = centres.y.quantile([1 / 3, 2 / 3])
    return counties, ((centres.y < low) | (centres.y > high)).to_numpy(int)


def simulate(scenario, seed, counties):
    if scenario.startswith("GA"):
        return georgia_scenario(int(scenario[2]), seed)
    effect = scenario in WITH_EFFECT
    values = np.array([1.0, 1.5])
    return clustered_counts(
        *mississippi(counties), values, random_effect=effect, seed=seed
    )


def fit(method, data, scenario, seed):
    """Return the labels or None, each area's coefficients, and other figures."""
    w = Graph.build_contiguity(data, rook=False)
    if method in FOUR_STEPS:
        w = w.higher_order(4, lower_order=True)
    common = {"constant": False, "seed": seed, "progress": False}
    if method in CLUSTERED:
        # Misspecified fits would be extended for minutes, to no gain in these figures.
        misspecified = scenario in WITH_EFFECT and method not in WITH_FIELD
        # The paper reports Dahl's estimate. The method "default" is the bare call.
        papers = {"paper": True, "estimate": "dahl", "check": False}
        options = {} if method == "default" else papers
        options |= {"draws": 250} if misspecified else {}
        y = data["y"].clip(lower=1) if method == "published" else data["y"]
        model = MRFMFMPoisson(
            y, ["x1", "x2"], w, data, **common | options | CLUSTERED[method]
        )
        # Each true cluster is judged by the reported cluster that holds most of it.
        truth = data.assign(found=model.labels).groupby("true_cluster")
        found, value = truth["found"].agg(lambda v: v.mode()[0]), truth["beta1"].first()
        bounds = model.output[["lower", "upper"]].to_numpy().reshape(-1, 2, 2)[found]
        value = value.to_numpy()[:, None]
        figures = {
            "covered": ((bounds[..., 0] <= value) & (value <= bounds[..., 1])).mean(),
            "converged": model.converged,
            "one": model.n_clusters_posterior[1],
            "lpml": model.lpml,
            "elpd_loo": model.elpd_loo,
        }
        return model.clusters, model.local_betas.to_numpy(), figures
    if method in ("LGP", "CAR"):
        kind = LGPPoisson if method == "LGP" else CARPoisson
        model = kind("y", ["x1", "x2"], w, data, **common)
        return None, model.betas.T, {"lpml": model.lpml, "elpd_loo": model.elpd_loo}
    counts = data["y"].to_numpy(float)
    if method == "spreg":
        return *rivals.endogenous_regimes(data, w, np.log(counts + 0.5)), {}
    response = counts if method.endswith("counts") else np.log(counts + 0.5)
    return *rivals.fused_lasso(data, response), {}


def replicate(scenario, method, seed, counties=None):
    data = simulate(scenario, seed, counties)
    labels, betas, figures = fit(method, data, scenario, seed)
    figures["mse"] = ((betas - data[["beta1", "beta2"]].to_numpy()) ** 2).mean()
    if labels is not None:
        figures["right"] = len(set(labels)) == data["true_cluster"].nunique()
        figures["rand"] = rand_score(data["true_cluster"], labels)
    return figures


def table(rows):
    formats = {
        "right": ("Right number, %", lambda v: f"{100 * v:.0f}"),
        "rand": ("Rand index", "{:.4f}".format),
        "lpml": ("LPML", "{:.0f}".format),
        "mse": ("MSE", "{:.3g}".format),
    }
    lines = []
    for (scenario, method), group in rows.groupby(["scenario", "method"], sort=False):
        line = {"Scenario": scenario, "Method": method, "Sets": len(group)}
        printed = PAPER.get((scenario, method), ["-"] * 4)
        for (column, (head, form)), theirs in zip(
            formats.items(), printed, strict=True
        ):
            mean = group[column].astype(float).mean()
            line[head] = "" if np.isnan(mean) else form(mean)
            line[head] += "" if theirs == "-" else f" ({theirs})"
        lines.append(line)
    return lines


def main():
    parser = store.parser(__doc__, sets=100)
    parser.add_argument(
        "--fewer",
        type=int,
        default=5,
        help="the number of data sets for the other methods",
    )
    parser.add_argument(
        "--fields",
        type=int,
        default=12,
        help="the number of data sets for the fits with a CAR field",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=METHODS + FOUR_STEPS,
        default=METHODS,
        help="the methods to fit",
    )
    parser.add_argument(
        "--quick", action="store_true", help="use just one data set for each row"
    )
    parser.add_argument(
        "--counties", type=Path, help="the path of us_county_homicides.gpkg"
    )
    parser.add_argument(
        "--scenarios",
        nargs="+",
        choices=sorted({s for s, _ in PAPER}),
        help="the scenarios to run",
    )
    arguments = parser.parse_args()
    sets, fewer = (1, 1) if arguments.quick else (arguments.sets, arguments.fewer)
    counties = arguments.counties
    if counties is None and data_folder():
        counties = data_folder() / "us_county_homicides.gpkg"
    scenarios = arguments.scenarios or sorted({s for s, _ in PAPER})
    if counties is None:
        print("Mississippi is left out: give --counties.\n")
        scenarios = [s for s in scenarios if s.startswith("GA")]
    tasks = [
        {"scenario": scenario, "method": method, "seed": seed}
        for seed in range(sets)
        for scenario in scenarios
        for method in arguments.methods
        if (scenario.startswith("GA") or seed < sets / 2)
        and (method not in FEWER or seed < fewer)
        and (
            method not in WITH_FIELD
            or (
                (scenario in WITH_EFFECT or method == "default")
                and seed < arguments.fields
            )
        )
    ]
    if tasks:
        rows = store.run(
            "simulation", partial(replicate, counties=counties), tasks, arguments
        )
        print("Means over data sets; the paper's figures are in brackets.\n")
        for _, part in rows.groupby(rows["method"].isin(FEWER)):
            store.show(table(part))
        fields = rows[rows["method"].isin(WITH_FIELD)].groupby(["scenario", "method"])
        for (scenario, method), fits in fields:
            print(
                f"{scenario}, {method}: {fits['converged'].sum()} of {len(fits)} "
                f"converged; mean P(t = 1) {fits['one'].mean():.2f}"
            )


if __name__ == "__main__":
    main()
