"""Measure how often RegimePoisson finds simulated regimes, and how often false ones.

By default the data have a slope that differs in one region, or are one of the paper's
four scenarios. The study "outbreaks" multiplies one area's rate many times. The study
"large" tests the choice by elpd_loo, on lattices of 2,025 areas.
"""

import time
from functools import partial

import numpy as np
from libpysal.graph import Graph
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.simulate import georgia_scenario

from . import rivals, store
from .truths import COVARIATES, disturbed, lattice, panel, planted

none = partial(planted, difference=0.0)
strong = partial(planted, difference=0.5)
NULLS = {
    "δ = 0": none,
    "a hot spot": partial(disturbed, hot=1, rise=1.0),
    "three hot spots": partial(disturbed, hot=3),
    "heavy tails": partial(disturbed, tails=0.12),
    "three false zeros": partial(disturbed, zeros=3),
    "many false zeros": partial(disturbed, zeros=16),
    "an interaction": partial(disturbed, product=0.12),
    "lasting effects": partial(panel, lasting=0.2),
    "hot in every year": partial(panel, rise=1.0),
    "δ = 0, 3 expected": partial(none, expected=3.0),
    "δ = 0, curved": partial(none, curvature=0.08),
    "δ = 0, noisy": partial(none, noise=0.3),
}
GRADUAL = {
    "a gradient": partial(disturbed, gradient=0.15),
    "a bump": partial(disturbed, bump=0.5),
}
REGIMES = {
    "δ = 0.3": planted,
    "δ = 0.5": strong,
    "δ = 0.5, outliers": partial(disturbed, difference=0.5, hot=3, zeros=3),
    "three regimes": partial(strong, layout="three"),
    "two pieces": partial(strong, layout="pieces"),
    "5 expected": partial(strong, expected=5.0),
}
TRUTHS = NULLS | GRADUAL | REGIMES
OUTBREAKS = {
    f"one area at {times} times": partial(disturbed, hot=1, rise=np.log(times))
    for times in (10, 30, 100)
} | {"30 times in every year": partial(panel, rise=np.log(30))}
LARGE = {
    "constant slopes": lattice,
    "a gradient of 0.05": partial(lattice, gradient=0.05),
    "a step of 0.3": partial(lattice, difference=0.3),
}
STUDIES = {"outbreaks": OUTBREAKS, "large": LARGE}
# Under these the local slopes are set against GWR's.
SLOPES = ("δ = 0", *GRADUAL, "δ = 0.3", "δ = 0.5")
# These get half as many data sets, and the paper's scenarios a quarter.
MINOR = list(REGIMES)[-3:]
BRIEF = {"draws": 80, "burn": 70}
FINDINGS = ("constant", "gradual", "either", "regimes")
RIVALS = ("MRFMFMPoisson", "spreg")


def figures(data, labels):
    return {
        "reported": len(set(labels)) > 1,
        "right": len(set(labels)) == data["true_cluster"].nunique(),
        "rand": adjusted_rand_score(data["true_cluster"], labels),
    }


def outliers(data, model):
    """Return figures on the true outliers that were found, and on the false ones."""
    chances = model._fit.prob_outlier
    odd = data["odd"].to_numpy() if "odd" in data else np.zeros(len(data), bool)
    found = {"false": (chances[~odd] > 0.5).mean()}
    if odd.any():
        risk, truth = model.risk(reference=1.0)[odd], data["true_risk"][odd]
        found["flagged"] = (chances[odd] > 0.5).sum()
        found["highest"] = odd[chances.argmax()]
        found["covered"] = truth.between(risk["lower"], risk["upper"]).mean()
    return found


def slopes(given, model):
    """Return the local slopes' mean squared errors, and their intervals' coverage."""
    data, frame = given["data"], model.to_frame()
    truth = np.column_stack(np.broadcast_arrays(data["beta1"], -0.15, 0.1, 0.0))
    low, high = (
        frame[[f"{x}_{end}" for x in COVARIATES]].to_numpy()
        for end in ("lower", "upper")
    )
    theirs = rivals.poisson_gwr(**given).params[:, 1:]
    return {
        "ours": ((frame[COVARIATES] - truth) ** 2).mean().to_numpy(),
        "gwr": ((theirs - truth) ** 2).mean(0),
        "cover": ((low <= truth) & (truth <= high)).mean(0),
    }


def regimes(given, seed, local=False, **length):
    began = time.process_time()
    model = RegimePoisson(**given, **length, seed=seed, progress=False)
    found = figures(given["data"], model.clusters) | {
        "finding": model.finding,
        "evidence": model.evidence.to_numpy(),
        "seconds": time.process_time() - began,
        "log_bayes_factor": model.log_bayes_factor,
        "x1": model.prob_varies.idxmax() == "x1",
        "converged": model.converged,
        "error": model._fit.odds.error if model._fit.odds else np.nan,
        "elpd_loo": store.compared(model),
    }
    return (
        found | outliers(given["data"], model) | (slopes(given, model) if local else {})
    )


def replicate(truth, method, seed):
    given = (TRUTHS | OUTBREAKS | LARGE)[truth](seed=seed)
    data = given["data"]
    if method == "RegimePoisson":
        # Without regimes, extending a run only settles where unlikely ones would lie.
        brief = truth in NULLS and truth not in SLOPES
        return regimes(given, seed, truth in SLOPES, **(BRIEF if brief else {}))
    if method == "spreg":
        rates = np.log((data["y"] + 0.5) / data["e"]).to_numpy()
        labels, _ = rivals.endogenous_regimes(data, given["w"], rates, given["x"])
        return figures(data, labels)
    # The paper's model is misspecified here, so a longer run would gain nothing.
    model = MRFMFMPoisson(**given, paper=True, draws=250, seed=seed, progress=False)
    return figures(data, model.clusters)


def scenario(number, seed):
    data = georgia_scenario(number, seed)
    w = Graph.build_contiguity(data, rook=False)
    given = {"y": "y", "x": ["x1", "x2"], "w": w, "data": data, "constant": False}
    return regimes(given, seed)


def line(truth, fits):
    real, ours = truth in REGIMES or "step" in truth, "converged" in fits
    row = {"Truth": truth, "Labels differ": f"{fits['reported'].sum()} of {len(fits)}"}
    row["Adjusted Rand"] = f"{fits['rand'].mean():.2f}" * real
    if not ours:
        return row
    row |= {name: (fits["finding"] == name).sum() for name in FINDINGS}
    row["Right number"] = f"{fits['right'].sum()}" * real
    row["x1 likeliest"] = f"{fits['x1'].sum():.0f}" * real
    for name in ("flagged", "highest", "covered"):
        if name in fits and fits[name].notna().all():
            row[name.capitalize()] = f"{fits[name].mean():.2f}"
    row["Others flagged"] = f"{fits['false'].mean():.2%}"
    return row | {"Converged": fits["converged"].sum()}


def slopes_line(truth, fits):
    """Return a table row on the local slopes, with figures for x1 and for all four."""
    row = {"Truth": truth}
    for name, head in (("ours", "RMSE"), ("gwr", "GWR's"), ("cover", "Covered")):
        means = np.mean(fits[name].tolist(), axis=0)
        both = np.array([means[0], means.mean()]) ** (1 if name == "cover" else 0.5)
        row[head] = "{:.3f}; {:.3f}".format(*both)
    return row


def main():
    parser = store.parser(__doc__, sets=20)
    parser.add_argument(
        "--method", choices=RIVALS, default="RegimePoisson", help="the method to fit"
    )
    parser.add_argument(
        "--study", choices=STUDIES, help="a study to run in place of the default one"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.sets)
    if arguments.study:
        tasks = [
            {"truth": truth, "method": "RegimePoisson", "seed": seed}
            for seed in seeds
            for truth in STUDIES[arguments.study]
        ]
        groups = store.run(arguments.study, replicate, tasks, arguments).groupby(
            "truth"
        )
        store.show(
            [
                line(k, fits) | {"Seconds": store.span(fits["seconds"])}
                for k, fits in groups
            ]
        )
        return
    tasks = [
        {"truth": truth, "method": arguments.method, "seed": seed}
        for seed in seeds
        for truth in TRUTHS
        if truth not in MINOR or seed < arguments.sets / 2
        if arguments.method not in RIVALS or truth in REGIMES or "δ" in truth
    ]
    rows = store.run("planted", replicate, tasks, arguments)
    store.show([line(*group) for group in rows.groupby("truth", sort=False)])
    if arguments.method in RIVALS:
        return
    store.show([slopes_line(truth, rows[rows["truth"] == truth]) for truth in SLOPES])
    print("Seconds:", rows["seconds"].quantile([0.5, 0.95, 1]).round().to_dict(), "\n")

    tasks = [{"number": k, "seed": s} for s in seeds[::4] for k in range(1, 5)]
    rows = store.run("scenarios", scenario, tasks, arguments)
    store.show(
        [
            {
                "Scenario": f"GA{number}",
                "Right number": f"{fits['right'].sum()} of {len(fits)}",
                "Adjusted Rand": f"{fits['rand'].mean():.3f}",
                "Converged": fits["converged"].sum(),
            }
            for number, fits in rows.groupby("number")
        ]
    )


if __name__ == "__main__":
    main()
