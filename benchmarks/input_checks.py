"""How often the checks of the input refuse or warn, on clean and on mistaken data.

Run ``python -m benchmarks.input_checks [repeats] [seed]``. No model is fitted. Each
input has 30 to 900 areas, and an average count between 1 and 3,000.
"""

import sys
import warnings

import geopandas
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from spreg_mrfmfm.inputs import InputWarning, prepare


def areas(rng, periods=1):
    """Return each area's population, and overdispersed means as (period, area)."""
    size = int(np.exp(rng.uniform(np.log(30), np.log(900))))
    people = np.ceil(rng.lognormal(9.5, rng.uniform(0.3, 1.4), size))
    cases = np.exp(rng.uniform(0, 8))
    means = cases * people / people.mean() * rng.lognormal(0, rng.uniform(0, 0.5), size)
    return people, means * rng.lognormal(0, rng.choice([0, 0.1]), (periods, size))


def covariate(draw, code=None, share=None):
    """Return a maker of inputs with this covariate, and a code in some of its rows."""

    def make(rng):
        people, (means,) = areas(rng)
        x = draw(rng, len(people)).astype(float)
        if code is not None:
            x[: 3 if share is None else int(share * len(x))] = code
        return {"y": rng.poisson(means), "x": x, "exposure": people}

    return make


def exposure(argument, values, power=1.0):
    """Return a maker of inputs whose ``argument`` is ``values(people, expected)``."""

    def make(rng):
        people, (means,) = areas(rng)
        x = rng.normal(size=len(people)) + np.log(people / people.mean())
        y = rng.poisson(means * (people / people.mean()) ** (power - 1) * 1.2**x)
        expected = people * y.sum() / people.sum() * rng.uniform(0.9, 1.1)
        return {"y": y, "x": x, argument: values(people, expected)}

    return make


def panel(people_grow=0.0, rates_grow=0.0, total=False, skipped=0):
    """Return a maker of panels with yearly growth of up to these shares."""

    def make(rng):
        count = rng.integers(3, 11)
        people, means = areas(rng, count + skipped)
        years = np.arange(count + skipped)[:, None]
        growth = (1 + people_grow * rng.uniform(0.2, 1)) ** years
        y = rng.poisson(
            means * growth * (1 + rates_grow * rng.uniform(0.2, 1)) ** years
        )
        time, ids = np.indices((count, len(people))).reshape(2, -1)
        return {
            "y": (y.cumsum(0) if total else y)[skipped:].ravel(),
            "x": np.tile(rng.lognormal(size=len(people)), count),
            "exposure": (people * growth)[skipped:].ravel(),
            "ids": ids,
            "time": time,
        }

    return make


def regions(totals):
    """Return a maker of tables with a column of regions, and rows for ``totals``."""

    def make(rng):
        people, (means,) = areas(rng)
        data = pd.DataFrame({"y": rng.poisson(means), "people": people})
        data["region"] = rng.integers(0, len(data) // 10, len(data))
        extra = {
            "regions": data.groupby("region", as_index=False).sum(),
            "nation": data.sum().to_frame().T.assign(region=-1),
        }
        data = pd.concat([data, extra.get(totals)], ignore_index=True)
        return {"y": "y", "x": None, "data": data, "exposure": "people"}

    return make


def weights(values, drawn):
    """Return a maker of inputs whose nearest neighbours weigh ``values(distance)``."""

    def make(rng):
        people, (means,) = areas(rng)
        places = rng.random((len(people), 2))
        distance = cdist(places, places) + np.diag(np.full(len(people), 9))
        reach = np.sort(distance)[:, [rng.integers(5, 12)]]
        w = np.where(distance <= reach, values(distance / reach.mean()), 0)
        data = pd.DataFrame({"y": rng.poisson(means)})
        if drawn:
            data = geopandas.GeoDataFrame(
                data, geometry=geopandas.points_from_xy(*places.T)
            )
        return {"y": "y", "x": None, "data": data, "w": w, "weighted": True}

    return make


def buffers(rng):
    """Return input whose areas are discs of several sizes, which overlap."""
    people, (means,) = areas(rng)
    centres = geopandas.points_from_xy(*rng.random((2, len(people))))
    discs = centres.buffer(rng.uniform(0.3, 1, len(people)) / len(people) ** 0.5)
    data = geopandas.GeoDataFrame({"y": rng.poisson(means)}, geometry=discs)
    return {"y": "y", "x": None, "data": data, "exposure": people}


def normal(rng, n):
    return rng.normal(50, 10, n)


def income(rng, n):
    return 31 + rng.gamma(2, 10, n)


def zeros(low, high, draw):
    """Return a way to draw a covariate that is zero in ``low`` to ``high`` of rows."""
    return lambda rng, n: (
        draw(rng, n) * (rng.permutation(n) >= n * rng.uniform(low, high))
    )


def lognormal(sd):
    return lambda rng, n: rng.lognormal(0, sd, n)


def by_region(rng, n):
    count = rng.integers(3, 25)
    return rng.lognormal(3, 1, count).round()[np.arange(n) % count]


CLEAN = {
    "normal covariate": covariate(normal),
    "rounded covariate": covariate(lambda rng, n: rng.normal(30, 20, n).round()),
    "lognormal covariate, sd 1": covariate(lognormal(1)),
    "lognormal covariate, sd 1.5": covariate(lognormal(1.5)),
    "lognormal covariate, sd 2": covariate(lognormal(2)),
    "t covariate, 3 df": covariate(lambda rng, n: rng.standard_t(3, n)),
    "mostly zero, else lognormal": covariate(zeros(0.5, 0.95, lognormal(1))),
    "mostly zero, else 50 ± 10": covariate(zeros(0.5, 0.95, normal)),
    "often zero, else exponential": covariate(
        zeros(0.02, 0.5, lambda r, n: r.exponential(size=n))
    ),
    "log of 0.01 + a count": covariate(
        lambda r, n: np.log(0.01 + r.geometric(0.1, n) - 1)
    ),
    "skewed count covariate": covariate(
        lambda rng, n: rng.negative_binomial(0.4, 0.1, n)
    ),
    "mostly zero, else a count": covariate(
        zeros(0.5, 0.95, lambda r, n: r.geometric(0.2, n))
    ),
    "top-coded at 99": covariate(lambda rng, n: rng.normal(80, 15, n).clip(max=99)),
    "covariate of regions": covariate(by_region),
    "expected counts as exposure": exposure("exposure", lambda _, e: e),
    "thousands as exposure": exposure("exposure", lambda p, _: p / 1e4),
    "log expected as offset": exposure("offset", lambda _, e: np.log(e)),
    "log population as offset": exposure("offset", lambda p, _: np.log(p)),
    "the same, rates fall with size": exposure("offset", lambda p, _: np.log(p), 0.5),
    "steady panel": panel(),
    "panel, population grows": panel(people_grow=0.15),
    "panel, rate grows": panel(rates_grow=0.3),
    "panel, epidemic": panel(rates_grow=1.0),
    "areas with their region": regions(None),
    "overlapping discs": buffers,
    "inverse distances": weights(np.reciprocal, False),
    "kernel weights": weights(lambda d: np.exp(-(d**2) / 2), False),
    "kernel weights, with geometry": weights(lambda d: np.exp(-d), True),
}
MISTAKEN = {
    "-99 in 3 rows of 50 ± 10": covariate(normal, -99),
    "-999 in 60% of rows": covariate(normal, -999, 0.6),
    "9999 in 35% of a lognormal": covariate(lognormal(1.5), 9999, 0.35),
    "-999 in 3 rows of dollars": covariate(lambda r, n: 1000 * income(r, n), -999),
    "500 in 3 rows of 50 ± 10": covariate(normal, 500),
    "0 in 3 rows of an income": covariate(income, 0),
    "population as offset": exposure("offset", lambda p, _: p),
    "expected counts as offset": exposure("offset", lambda _, e: e),
    "log population as exposure": exposure("exposure", lambda p, _: np.log(p)),
    "running totals": panel(total=True),
    "running totals, rate grows": panel(rates_grow=0.3, total=True),
    "running totals, joined late": panel(total=True, skipped=10),
    "regions beside areas": regions("regions"),
    "nation beside areas": regions("nation"),
    "distances": weights(lambda d: d, False),
    "distances, with geometry": weights(lambda d: d, True),
}


def outcome(given):
    """Return "refused", "warned" or "silent" for the arguments of `prepare`."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        try:
            notes = prepare(**{"w": None, "need_graph": False} | given).notes
        except ValueError as error:
            if "strict=False" not in str(error):
                raise
            return "refused"
    return "warned" if notes else "silent"


def outcomes(make, repeats, seed):
    """Return the outcome of each of ``repeats`` inputs from ``make``."""
    return [outcome(make(np.random.default_rng([seed, i]))) for i in range(repeats)]


def main(repeats=500, seed=0):
    """Print the percentage of each kind of input that is refused, and that warns."""
    for title, kinds in (("Clean", CLEAN), ("Mistaken", MISTAKEN)):
        print(f"{title:34}refused  warned")
        for name, make in kinds.items():
            found = outcomes(make, repeats, seed)
            shares = (found.count(word) / repeats for word in ("refused", "warned"))
            print(f"  {name:32}" + " ".join(f"{s:7.1%}" for s in shares), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
