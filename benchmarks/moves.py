"""Measure what each optional MCMC move is worth, where it should matter most.

Every variant of a sweep leaves one move out, and starts from the same warmed-up chains
with the same proposals. Its speed is the lowest effective sample size of any monitored
quantity per CPU second, summed over the seeds.
"""

import time
from functools import cache

import numpy as np

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.core.parallel import one_thread, progress_bar
from spreg_mrfmfm.mcmc.convergence import Convergence
from spreg_mrfmfm.mcmc.driver import Driver
from spreg_mrfmfm.mcmc.run import Plan
from spreg_mrfmfm.mcmc.runner import Runner
from support.datasets import load

from . import store
from .lattices import clustered_lattice

MAPS = {
    "lattice": lambda: clustered_lattice(40, 2, 0, "levels"),
    "wide": lambda: clustered_lattice(70, 1, 0),
}
PAPER = {"paper": True, "smoothness": 0.3}
BIRTHS = ("split-merge", "urn", "birth-death")
LARGE = ("Swendsen-Wang", "boundary", "field variance")
# The model, its options, the map, the sweeps of each variant, and its optional moves.
CASES = {
    "paper, St. Louis": (MRFMFMPoisson, PAPER, "st_louis", 1500, BIRTHS),
    "paper, Glasgow": (MRFMFMPoisson, PAPER, "glasgow", 1500, BIRTHS),
    "paper, Tokyo": (MRFMFMPoisson, PAPER | {"smoothness": 0.0}, "tokyo", 1500, BIRTHS),
    "paper, Georgia": (MRFMFMPoisson, PAPER, "georgia", 1500, BIRTHS),
    "one cluster, large": (MRFMFMPoisson, {"n_clusters": 1}, "wide", 300, LARGE[2:]),
    "no outliers": (MRFMFMPoisson, {"outliers": False}, "scotland", 400, BIRTHS),
    "default": (MRFMFMPoisson, {"n_clusters": 2}, "belgium", 500, ("boundary",)),
    "default, large": (MRFMFMPoisson, {"n_clusters": 2}, "midwest", 500, LARGE),
    "regimes, large": (RegimePoisson, {"n_clusters": 2}, "lattice", 300, LARGE),
}


@cache
def warmed_up(case):
    kind, options, name, *_ = CASES[case]
    given = MAPS[name]() if name in MAPS else load(name)
    brief = {"draws": 4, "burn": 0, "seed": 0, "progress": False}
    fit = kind(**given, **options, **brief)._fit
    driver = Driver(fit.run.target, np.random.default_rng(0), 1, progress_bar(False, 0))
    runner = Runner(driver, fit.run.schedule, Plan(fit.plan.chains, 240, 300, 1))
    (run,) = runner.sample(runner.warm_up(runner.start(fit.run.state.smoothness[:1])))
    return driver, run.state, runner.steps([run]), run.schedule


def variant(case, without, repeat):
    with one_thread():
        driver, state, steps, used = warmed_up(case)
        driver.rng, began = np.random.default_rng(repeat), time.process_time()
        kept = [step for step in steps if step.name != without]
        _, draws, _ = driver.run(kept, state, CASES[case][3], 1)
    seconds = time.process_time() - began
    figures = Convergence.of_draws(driver.target, used, draws).diagnostics
    return {"seconds": seconds, "ess": min(each.ess_bulk for each in figures.values())}


def main():
    parser = store.parser(__doc__, sets=5)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    arguments = parser.parse_args()
    tasks = [
        {"case": case, "without": without, "repeat": repeat}
        for case in arguments.cases
        for repeat in range(arguments.sets)
        for without in ("nothing", *CASES[case][4])
    ]
    rows = store.run("moves", variant, tasks, arguments)
    sums = rows.groupby(["case", "without"], sort=False).sum(numeric_only=True)
    speed = sums["ess"] / sums["seconds"]
    store.show(
        [
            {
                "Case": case,
                "Move": move,
                "With": f"{speed[case, 'nothing']:.0f}",
                "Without": f"{value:.0f}",
                "Ratio": f"{speed[case, 'nothing'] / value:.2f}",
            }
            for (case, move), value in speed.items()
            if move != "nothing"
        ]
    )


if __name__ == "__main__":
    main()
