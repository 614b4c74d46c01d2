"""Compare variants of the paper's model with GLM, CAR and GWR on every real data set.

The score is elpd_loo, the leave-one-out log score.
"""

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson, GWRPoisson
from support.datasets import BUNDLED, EXTERNAL, data_folder, load

from . import store

VARIANTS = {
    f"{prior}{' + ' + effects if effects else ''}": (prior, effects)
    for prior in ("mfm", "potts")
    for effects in (None, "gamma", "car")
}
BASELINES = {"GLM": GLMPoisson, "CAR": CARPoisson, "GWR": GWRPoisson}


def fit(name, model):
    given = load(name) | {"seed": 0, "progress": False}
    if model in BASELINES:
        result = BASELINES[model](**given)
    else:
        prior, effects = VARIANTS[model]
        given |= {"paper": True, "draws": 1000, "estimate": "dahl", "check": False}
        result = MRFMFMPoisson(**given, partition_prior=prior, random_effects=effects)
    return {
        "elpd_loo": result.elpd_loo,
        "clusters": result.nr if model in VARIANTS else 0,
        "converged": result.converged,
        "bad_k": result._fit.scores.bad_k,
        "seconds": result.seconds,
    }


def main():
    arguments = store.parser(__doc__).parse_args()
    names = BUNDLED + (EXTERNAL if data_folder() else ())
    tasks = [{"name": n, "model": m} for n in names for m in VARIANTS | BASELINES]
    rows = store.run("variants", fit, tasks, arguments)
    best = rows.groupby("name")["elpd_loo"].max()
    lines = {model: {"Model": model} for model in rows["model"]}
    for row in rows.itertuples():
        cell = f"{row.elpd_loo:.0f}"
        cell = f"**{cell}**" if row.elpd_loo > best[row.name] - 2 else cell
        cell += f" ({row.clusters})" if row.clusters else ""
        lines[row.model][row.name] = cell + "†" * (not row.converged)
    store.show(list(lines.values()))
    print("Bold: within 2 of the best. Brackets: clusters. †: not converged.")


if __name__ == "__main__":
    main()
