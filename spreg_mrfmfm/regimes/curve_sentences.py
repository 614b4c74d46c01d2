"""The sentences that say which effects bend or interact, and by how much."""

import re
from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from ..results.phrases import SURE, probability, ratio
from .record import Regimes


def sure_curves(fit: Regimes) -> Array:
    """Return the positions of the bends and products whose sign is nearly certain."""
    draws = fit.curve_draws
    return np.flatnonzero(np.maximum((draws > 0).mean(0), (draws < 0).mean(0)) >= SURE)


def _where(name: str, value: float) -> str:
    """Return a phrase such as 'where state is OH', for the rows with this value."""
    if value == 1 and (level := re.fullmatch(r"([^:]+)\[(?:T\.)?(.+)\]", name)):
        return f"where {level[1]} is {level[2]}"
    return f"where {name} is {value:g}"


def _in_groups(fit: Regimes, j: int, dummy: int, chance: str) -> str:
    """Return sentences on the effect of column ``j`` at each value of ``dummy``."""
    areas, names, step = fit.inputs.areas, fit.inputs.name_x, fit.covariates.steps[j]
    high = areas.observed_design[:, dummy].max()
    inside = areas.design[:, dummy] == high
    there, elsewhere = (
        step * fit.posterior.average_slopes(np.flatnonzero(areas.observed & rows))[:, j]
        for rows in (inside, ~inside)
    )
    return (
        f"The effect of {names[j]} differs {_where(names[dummy], high)} (probability "
        f"{chance}). The rate ratio for a rise of {step:.3g} is {ratio(there)} there, "
        f"and {ratio(elsewhere)} elsewhere."
    )


def _along(fit: Regimes, j: int, other: int) -> str:
    """Return a sentence on column ``j``'s effect where ``other`` is low and high."""
    areas, names, step = fit.inputs.areas, fit.inputs.name_x, fit.covariates.steps[j]
    rows, values = np.flatnonzero(areas.observed), areas.observed_design[:, other]
    low, high = (
        ratio(step * fit.posterior.average_slopes(half)[:, j])
        for half in (rows[values < values.mean()], rows[values >= values.mean()])
    )
    return (
        f"The rate ratio for a rise of {step:.3g} in {names[j]} averages {low} where "
        f"{names[other]} is below its mean, and {high} where it is above."
    )


def on_curves(fit: Regimes) -> Iterator[str]:
    """Yield a paragraph for each bend or product whose sign is nearly certain."""
    names, design = fit.inputs.name_x, fit.inputs.areas.observed_design
    for curve in sure_curves(fit):
        draws, pair = fit.curve_draws[:, curve], fit.curves.pairs[:, curve].tolist()
        up, down = (draws > 0).mean(), (draws < 0).mean()
        chance = probability(max(up, down))
        dummies = {j: len(np.unique(design[:, j])) == 2 for j in pair}
        j, other = sorted(pair, key=dummies.__getitem__)
        if j == other:
            yield (
                f"The effect of {names[j]} bends {'up' if up > down else 'down'}wards "
                f"(probability {chance}), so the table gives its slope at the mean of "
                f"{names[j]}. {_along(fit, j, j)}"
            )
        elif dummies[other]:
            yield _in_groups(fit, j, other, chance)
        else:
            yield (
                f"{names[j]} and {names[other]} interact (probability {chance}): the "
                f"slope of each {'rises' if up > down else 'falls'} as the other "
                f"grows. {_along(fit, j, other)}"
            )
