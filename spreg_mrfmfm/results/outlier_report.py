"""Name, tabulate and map the counts that are probably outliers."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..inputs import few, plural
from ..mcmc.outlier_draws import FLAGGED
from .canvas import Style, extend_legend, geometry_of, periods_shown
from .fit import Clustered
from .phrases import listed, probability
from .text_layout import paragraph, section, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TOLD, _MOST_TABULATED = 4, 50


class _Outlier(NamedTuple):
    """One outlying row, or an area of a panel with all its counts summed."""

    name: str
    observed: str
    expected: float
    chance: float
    false_zero: float


def chances(fit: Clustered) -> Array:
    """Return each row's probability of being an outlier; 0 with ``outliers=False``."""
    found = fit.prob_outlier
    return np.zeros(len(fit.predy)) if found is None else found


def _flagged(fit: Clustered) -> Array:
    """Return a mask (row,) of the observed counts that are probably outliers."""
    return (chances(fit) > FLAGGED) & fit.inputs.areas.observed


def _groups(fit: Clustered) -> list[Array]:
    """Return a list with an array of row numbers for each probable outlier.

    An outlier is usually one row. In a panel, an area whose observed counts are all
    outlying is one outlier, with all those rows.
    """
    areas, flagged = fit.inputs.areas, _flagged(fit)
    ordinary = np.bincount(areas.owners, areas.observed & ~flagged)
    rows = np.flatnonzero(flagged)
    owners = areas.owners[rows]
    keys = np.where(ordinary[owners] == 0, -1 - owners, rows)
    return [rows[keys == key] for key in np.unique(keys)]


def _describe(fit: Clustered, rows: Array, outlying: Any) -> _Outlier:
    """Return the name, the counts and the probabilities of the outlier at ``rows``."""
    inputs, areas = fit.inputs, fit.inputs.areas
    name = few(inputs.names[rows[:1]])
    if len(rows) > 1:
        name += f" in all {len(rows)} periods"
    elif inputs.periods is not None and areas.panel is not None:
        name += f" in {inputs.periods.names[areas.panel.period[rows[0]]]}"
    observed = f"{fit.filled[rows].sum():.10g}"
    if areas.censoring is not None and areas.censored[rows].any():
        observed = f"about {fit.filled[rows].sum():.0f}"
        if len(rows) == 1:
            observed = areas.censoring.spelled(rows[0])
    expected, chance = outlying.expected[rows].sum(), outlying.chance[rows].mean()
    return _Outlier(name, observed, expected, chance, outlying.false_zero[rows].mean())


def _found(fit: Clustered) -> tuple[list[_Outlier], int]:
    """Return descriptions of up to 50 probable outliers, and how many there are."""
    if (outlying := fit.posterior.outlying) is None:
        return [], 0

    def rank(rows: Array) -> tuple[float, float]:
        """Return the sort key of the outlier at ``rows``, as a pair of numbers.

        The most probable outliers sort first, and then those farthest from their
        expected counts.
        """
        roots = np.sqrt([fit.filled[rows].sum(), outlying.expected[rows].sum()])
        return -outlying.chance[rows].mean().round(2), -np.ptp(roots)

    groups = sorted(_groups(fit), key=rank)
    shown = groups[:_MOST_TABULATED]
    return [_describe(fit, rows, outlying) for rows in shown], len(groups)


def on_outliers(fit: Clustered) -> Iterator[str]:
    """Yield a sentence that names the probable outliers, if there are any."""
    found, count = _found(fit)
    told = [
        f"area {each.name} ({each.observed} observed, {each.expected:.1f} expected)"
        for each in found[:_MOST_TOLD]
    ]
    told += [f"{count - len(told)} more"] * (count > len(told))
    if count:
        yield f"{plural(count, 'probable outlier')}: {listed(told)}."


def tabulated(fit: Clustered, latex: bool) -> list[str]:
    """Return the summary's table of the probable outliers, if there are any."""
    found, count = _found(fit)
    if not count:
        return []
    heads = ["Area", "Observed", "Expected", "P(outlier)", "P(false 0)"]
    rows = [
        (*each[:3], probability(each.chance), probability(each.false_zero))
        for each in found
    ]
    note = (
        "Expected is the count that the other areas lead one to expect. "
        "Outliers have little weight in the coefficients. An area with an unusual "
        "count keeps its own rate in predy and risk(). A false zero, which is a count "
        "that was probably not reported, gets the model's rate."
    )
    if count > len(found):
        note += f" The other {count - len(found)} are in prob_outlier."
    lines = table(heads, rows, 1, first=32, latex=latex)
    return section("PROBABLE OUTLIERS") + lines + paragraph(note)


def mark(fit: Clustered, ax: "Axes", style: Style, time: Any) -> "Axes":
    """Add the outliers to a map and its legend: those of ``time``, or of any period."""
    import shapely

    rows = np.flatnonzero(_flagged(fit))
    if time is not None:
        rows = np.intersect1d(rows, periods_shown(fit, time)[0][0])
    if (outlying := fit.posterior.outlying) is None or not len(rows):
        return ax
    handles, names = [], []
    areas, high = fit.inputs.areas, fit.filled[rows] > outlying.expected[rows]
    shapes = geometry_of(fit).to_numpy()[areas.firsts]
    for own, marker, word in ((rows[high], "^", "High"), (rows[~high], "v", "Low")):
        if len(own):
            inside = shapely.point_on_surface(shapes[np.unique(areas.owners[own])])
            pen: dict[str, Any] = {"color": "black", "edgecolor": "white", "s": 45}
            points = shapely.get_coordinates(inside).T
            handles.append(ax.scatter(*points, marker=marker, zorder=3, **pen))
            names.append(f"{word} outlier")
    extend_legend(ax, handles, names, style)
    return ax
