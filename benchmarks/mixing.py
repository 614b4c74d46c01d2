"""Whether two seeds give one answer on real data, at default run lengths."""

import time

import numpy as np

from spreg_mrfmfm import MRFMFMPoisson
from tests.datasets import BUNDLED, data_folder, load

from . import store


def two_seeds(name, smoothness, seed):
    given, models, began = load(name), [], time.process_time()
    for each in (seed, seed + 1):
        models.append(
            MRFMFMPoisson(**given, smoothness=smoothness, seed=each, progress=False)
        )
    figures = [model.diagnostics.loc["log_likelihood"] for model in models]
    return {
        "seconds": (time.process_time() - began) / 2,
        "chosen": [model.smoothness for model in models],
        "r_hat": max(each["r_hat"] for each in figures),
        "ess": min(each["ess_bulk"] for each in figures),
        "gap": np.abs(models[0].coclustering() - models[1].coclustering()).mean(),
        "converged": sum(model.converged for model in models),
    }


def main():
    parser = store.parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    tasks = [
        {"name": name, "smoothness": smoothness, "seed": arguments.seed}
        for name in ("st_louis", "tokyo", "glasgow", "georgia")
        for smoothness in (0.3, "auto")
        if name in BUNDLED or data_folder()
    ]
    store.show(
        [
            {
                "Data": row.name,
                "λ": f"tuned: {row.chosen}"
                if row.smoothness == "auto"
                else row.smoothness,
                "Worse R-hat": f"{row.r_hat:.3f}",
                "Worse ESS": f"{row.ess:.0f}",
                "Co-clustering gap": f"{row.gap:.3f}",
                "Converged": f"{row.converged} of 2",
                "Seconds a fit": f"{row.seconds:.0f}",
            }
            for row in store.run("mixing", two_seeds, tasks, arguments).itertuples()
        ]
    )


if __name__ == "__main__":
    main()
