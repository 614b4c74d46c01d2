"""Fit RegimePoisson to every real data set, and show the effect of its priors."""

import resource
import time

import numpy as np

from spreg_mrfmfm import RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson
from spreg_mrfmfm.regimes.priors import RegimePrior
from support.datasets import BUNDLED, EXTERNAL, data_folder, load

from . import store

MORE = ("new_york", "ohio", "glasgow_panel")
PRIORS = {
    "default": {},
    "s from 0.05 to 0.25": {"departure_scale": (0.05, 0.25)},
    "s from 0.2 to 1": {"departure_scale": (0.2, 1.0)},
    "35 to 10% cut": {"cuts": (0.35, 0.1)},
    "15 to 2% cut": {"cuts": (0.15, 0.02)},
}


def default(name, seed):
    given = load(name) | {"seed": seed, "progress": False}
    store.forget_tables()
    began = time.process_time()
    model = RegimePoisson(**given)
    seconds, car = time.process_time() - began, CARPoisson(**given)
    slopes = model.local_betas.mean().to_numpy()[1:]
    return {
        "seconds": seconds,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "finding": model.finding,
        "evidence": model.evidence.to_numpy(),
        "candidates": store.compared(model),
        "log_bayes_factor": model.log_bayes_factor,
        "regimes": model.nr,
        "converged": model.converged,
        "faults": model._fit.faults,
        "elpd_loo": model.elpd_loo,
        "car": car.elpd_loo,
        "slopes": (np.abs(slopes - car.betas[1:, 0]) / car.std_err[1:]).max(),
        "influence": model._fit.area_influence.max(),
        "outliers": (model.prob_outlier > 0.5).sum(),
    }


def other(name, prior):
    options, kind = dict(PRIORS[prior]), RegimePoisson
    if cuts := options.pop("cuts", None):  # No argument sets this part of the prior.
        kind = type("Other", (RegimePoisson,), {"_prior": RegimePrior(cuts=cuts)})
    model = kind(**load(name), **options, draws=400, seed=0, progress=False)
    return {"log_bayes_factor": model.log_bayes_factor}


def main():
    parser = store.parser(__doc__, sets=2)
    names = BUNDLED + ((*EXTERNAL, *MORE) if data_folder() else ())
    parser.add_argument(
        "--names", nargs="+", choices=names, default=names, help="the data sets to fit"
    )
    parser.add_argument(
        "--priors", action="store_true", help="fit under other priors too"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.sets)
    tasks = [
        {"name": name, "seed": s}
        for name in arguments.names
        for s in seeds
        if not (s and name == "us_counties")
    ]
    rows = store.run("real_regimes", default, tasks, arguments)
    store.show(
        [
            {
                "Data": name,
                "Finding": " or ".join(fits["finding"].unique()),
                "Evidence": np.mean(fits["evidence"].tolist(), axis=0).round(2),
                "Seeds differ by": np.ptp(fits["evidence"].tolist(), axis=0)
                .max()
                .round(2),
                "`log_bayes_factor`": store.span(fits["log_bayes_factor"], 1),
                "Regimes": store.span(fits["regimes"]),
                "`elpd_loo` less CAR's": store.span(fits["elpd_loo"] - fits["car"], 1),
                "Largest influence": store.span(fits["influence"], 1),
                "Outliers": store.span(fits["outliers"]),
                "Slopes from CAR's, in sds": store.span(fits["slopes"], 2),
                "Converged": f"{fits['converged'].sum()} of {len(fits)}",
                "Seconds": store.span(fits["seconds"]),
            }
            for name, fits in rows.groupby("name", sort=False)
        ]
    )
    print(f"Peak memory: {rows['gigabytes'].max():.2f} GB\n")
    if not arguments.priors:
        return
    names = [
        n for n in ("st_louis", "tokyo", "glasgow", "georgia") if n in arguments.names
    ]
    tasks = [{"name": name, "prior": prior} for prior in PRIORS for name in names]
    rows = store.run("other_priors", other, tasks, arguments)
    store.show(
        [
            {"Prior": prior}
            | dict(zip(names, fits["log_bayes_factor"].round(1), strict=True))
            for prior, fits in rows.groupby("prior", sort=False)
        ]
    )


if __name__ == "__main__":
    main()
