"""Measure time and memory, beside mgwr and any older checkout of this package.

Each fit runs in a new process, and the time of imports is not counted. Times are CPU
seconds on one core. Only the times with n_jobs are by the clock, so the machine must be
idle for those. The default model is spelled out, so that an older checkout fits it too.
"""

import hashlib
import importlib
import inspect
import json
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import ConvergenceWarning, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.core.parallel import one_thread
from support.datasets import BUNDLED, data_folder, load

from . import rivals, store

FITS = {
    "mgwr": rivals.poisson_gwr,
    "MRFMFMPoisson": MRFMFMPoisson,
    "RegimePoisson": RegimePoisson,
}
MAPS = ("tokyo", "german_votes", "belgium", "germany", "glasgow_panel", "us_counties")
DEFAULT = {"partition_prior": "potts", "random_effects": "car", "outliers": True}
PAPER = {"paper": True}
# The model, the data, the options, and the number of seeds.
CASES = {
    **{f"mgwr_{name}": ("mgwr", name, {}, 3) for name in MAPS[:3]},
    "mgwr_us_counties": ("mgwr", "us_counties", {}, 1),
    **{name: ("MRFMFMPoisson", name, DEFAULT, 3) for name in MAPS},
    **{f"regimes_{name}": ("RegimePoisson", name, {}, 3) for name in MAPS},
    **{f"paper_{name}": ("MRFMFMPoisson", name, PAPER, 3) for name in BUNDLED},
    "regimes_tokyo_jobs": ("RegimePoisson", "tokyo", {"n_jobs": 2}, 1),
}
# The package comes from the first argument, and all else from this checkout.
CHILD = (
    "import sys; sys.path.insert(0, sys.argv[1]); import spreg_mrfmfm; "
    "del sys.path[0]; from benchmarks.speed import measure; measure(*sys.argv[2:])"
)


def measure(case, seed):
    for module in ("arviz_stats.base", "esda", "mgwr.sel_bw", "scipy.optimize"):
        importlib.import_module(module)
    warnings.simplefilter("ignore", ConvergenceWarning)  # the row says so
    name, data, options, _ = CASES[case]
    given = load(data)
    clock = time.perf_counter if "n_jobs" in options else time.process_time
    if "paper" not in inspect.signature(FITS[name]).parameters:
        options = {k: v for k, v in options.items() if k != "paper"}  # Its default.
    with one_thread():
        began = clock()
        model = FITS[name](**given, **options, seed=int(seed), progress=False)
        row = {"seconds": clock() - began}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    row["gigabytes"] = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    if name != "mgwr":
        row |= {
            "converged": model.converged,
            "finding": getattr(model, "finding", f"{model.nr} clusters"),
            "labels": model.clusters.tolist(),
            "digest": hashlib.sha256(model.summary.encode()).hexdigest()[:6],
        }
    print(json.dumps(row))


def timed(case, seed, checkout):
    command = [sys.executable, "-c", CHILD, checkout, case, str(seed)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def line(case, version, fits):
    row = {"Case": case, "Version": version, "Seconds": store.span(fits["seconds"], 1)}
    row["Sum"] = f"{fits['seconds'].sum():.1f}"
    row["Peak GB"] = f"{fits['gigabytes'].max():.2f}"
    if case.startswith("mgwr"):
        return row
    labels = fits["labels"].tolist()
    agreement = min(adjusted_rand_score(a, b) for a in labels for b in labels)
    return row | {
        "Converged": f"{fits['converged'].sum()} of {len(fits)}",
        "Finding": " or ".join(fits["finding"].unique()),
        "Least adjusted Rand": f"{agreement:.2f}",
        "Seed 0's summary": fits["digest"].iloc[0],
    }


def main():
    parser = store.parser(__doc__, sets=3)
    parser.add_argument(
        "--cases", nargs="+", choices=CASES, default=CASES, help="the fits to time"
    )
    parser.add_argument(
        "--against", type=Path, help="the path of an older checkout to time too"
    )
    arguments = parser.parse_args()
    checkouts = {"now": Path(__file__).parent.parent, "older": arguments.against}
    lines = []
    for case in arguments.cases:
        name, data, options, seeds = CASES[case]
        if data not in BUNDLED and not data_folder():
            continue
        alone = name == "mgwr" or "n_jobs" in options
        for version in ["now"] + ["older"] * bool(arguments.against and not alone):
            tasks = [
                {"case": case, "seed": seed}
                for seed in range(min(seeds, arguments.sets))
            ]
            function = partial(timed, checkout=str(checkouts[version]))
            fits = store.run(f"speed-{version}", function, tasks, arguments)
            lines.append(line(case, version, fits))
    store.show(lines)


if __name__ == "__main__":
    main()
