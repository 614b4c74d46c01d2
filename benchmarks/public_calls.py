"""Time every public call on a small map and on a large one, in CPU seconds.

The fits are far too short to converge. Their times therefore show the cost of a sweep
and of setting up, and the other times show the cost of summarising a fit of that size.
The small map is Tokyo. The large one is a square lattice with simulated counts.
"""

import argparse
import io
import time
import warnings
from functools import partial

import matplotlib
import shapely

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson, baselines
from support.datasets import load
from support.fits import lattice

PLOTS = (
    "plot plot_risk plot_boundaries plot_certainty plot_coefficients plot_differences "
    "plot_trace"
)
TABLES = "predict risk rate_ratios to_frame to_arviz boundaries"


def squares(side):
    """Return the arguments that fit a lattice of square polygons."""
    given = lattice(side)
    points = given["data"].geometry.array
    shapes = shapely.buffer(points, 0.5, cap_style="square")
    return given | {"data": given["data"].set_geometry(shapes, crs=3857)}


def fits(run):
    """Return each model's constructor, by name."""
    return {
        "GLM": partial(baselines.GLMPoisson, **run),
        "CAR": partial(baselines.CARPoisson, **run),
        "BYM": partial(baselines.CARPoisson, kind="bym", **run),
        "LGP": partial(baselines.LGPPoisson, **run),
        "GWR": baselines.GWRPoisson,
        "SVC": baselines.SVCPoisson,  # It refuses more than 1,500 areas.
        "RegimePoisson": partial(RegimePoisson, n_clusters=2, **run),
        "MRFMFMPoisson": partial(MRFMFMPoisson, paper=True, smoothness=0.3, **run),
    }


def drawn(plot):
    """Make a plot and render it, since Matplotlib does most of its work only then."""
    from matplotlib import pyplot

    plot()
    pyplot.savefig(io.BytesIO())
    pyplot.close("all")


def calls(model, given):
    """Yield the name of each call that follows a clustered fit, and the call."""
    for name in TABLES.split():
        yield name, getattr(model, name)
    for estimate in ("modal", "dahl", "vi"):
        yield f"partition({estimate})", partial(model.partition, estimate)
    for name in ("credible_ball", "coclustering"):
        yield name, getattr(model, name)
    for name in PLOTS.split():
        yield name, partial(drawn, getattr(model, name))
    crs = None if given["data"].crs else 32654
    yield "explore", lambda: model.explore(crs=crs).get_root().render()
    yield "compare(glm)", partial(model.compare, ["glm"])


def timed(name, call):
    """Print the CPU time of ``call``, and return its result, or None if it refuses."""
    started = time.process_time()
    try:
        result, note = call(), ""
    except ValueError as error:
        result, note = None, f"  refused: {error}"
    print(f"{name:<22}{time.process_time() - started:>8.2f}{note}", flush=True)
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=70, help="the lattice's side")
    parser.add_argument("--draws", type=int, default=100, help="draws in each chain")
    parser.add_argument("--skip", nargs="*", default=[], help="models to leave out")
    options = parser.parse_args()
    matplotlib.use("agg")
    warnings.simplefilter("ignore", UserWarning)  # The short fits give many.
    run = {"draws": options.draws, "burn": options.draws, "chains": 4}
    for given in (load("tokyo"), squares(options.side)):
        print(f"\n{len(given['data']):,} areas")
        for name, fit in fits(run).items():
            if name in options.skip:
                continue
            model = timed(name, partial(fit, **given, seed=0, progress=False))
            if isinstance(model, MRFMFMPoisson | RegimePoisson):
                for what, call in calls(model, given):
                    timed(f"  {what}", call)


if __name__ == "__main__":
    main()
