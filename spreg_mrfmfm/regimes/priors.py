"""The priors of the regime model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..core.arrays import Areas, Array
from ..core.checks import check_positive
from ..core.graph import Graph
from ..core.numerics import logsumexp
from ..likelihood.coefficient_priors import Normal, standardising
from ..likelihood.curves import Curves
from ..likelihood.regression import Regression
from ..mrfmfm.priors import default_prior
from ..spatial.partition_priors import Potts
from ..spatial.potts_table import PottsTable
from .departures import Departures, Gradual
from .gradual import Surfaces, smooth_patterns

MOST_REGIMES = 5  # The user may still fix a larger number.
_SMOOTHNESS_GRID = 121  # The number of values that λ may take.
_SCALE_STEP = 1.25  # The ratio of successive values of s, the scale of the departures.
_TAIL = 7.0  # The grid of s ends at this multiple of the top of its range.
_SCALE_LIMITS = (0.001, 10.0)


def check_scales(scales: Any) -> tuple[float, float]:
    """Return ``departure_scale`` as two floats, or raise unless it is a valid range."""
    if (
        isinstance(scales, str)
        or not np.iterable(scales)
        or len(ends := [*scales]) != 2
    ):
        raise TypeError(
            "departure_scale must be a pair of numbers, such as (0.1, 0.5), not "
            f"{scales!r:.60}."
        )
    low, high = (check_positive("Each of departure_scale", end) for end in ends)
    least, most = _SCALE_LIMITS
    if not least <= low < high <= most:
        raise ValueError(
            f"departure_scale must be two rising numbers between {least:g} and "
            f"{most:g}, such as (0.1, 0.5), not ({low:g}, {high:g}). They are log rate "
            "ratios for a rise of one sd."
        )
    return low, high


class Regional(Potts):
    """The Potts prior of the partition, given that there are at least two regimes.

    ``chances`` maps each number of components K to its prior weight. Given K, λ is
    uniform on a range. At the two ends of that range, the expected shares of
    neighbouring pairs that lie in different regimes are ``cuts``.

    The range spans the phase transition of K components on this graph. Below it the
    labels are scattered, and above it one regime takes nearly all the areas.
    """

    def __init__(
        self, table: PottsTable, chances: dict[int, float], cuts: tuple[float, float]
    ) -> None:
        from scipy import stats

        ends = np.array([[table.smoothness_at(k, c) for c in cuts] for k in chances])
        grid = np.linspace(ends.min(), ends.max(), _SMOOTHNESS_GRID)
        shares = np.array(list(chances.values())) / sum(chances.values())
        super().__init__(table, stats.rv_discrete(values=(list(chances), shares)), grid)
        cells = np.abs(ends[..., None] - self.values).argmin(-1)
        self._cells = dict(zip(chances, cells.tolist(), strict=True))
        whole = super().log_count(np.ones(1, int), self.values)
        whole = logsumexp(whole + self.values * table.graph.weights.sum())
        self._log_regimes = np.log1p(-np.exp(whole).clip(0.0, 0.999))

    def _log_prior(self, components: int) -> Array:
        """Return the joint log prior of K ``components`` and each λ on the grid."""
        row = np.full(len(self.values), -np.inf)
        if components in self._cells:
            low, high = self._cells[components]
            row[low : high + 1] = self.k_prior.logpmf(components) - np.log1p(high - low)
        return row

    def log_count(self, clusters: Array, smoothness: Array) -> Array:
        """Return the log prior factor for each number of regimes in ``clusters``.

        It is the Potts prior's, divided by the probability of more than one regime.
        """
        return super().log_count(clusters, smoothness) - self._log_regimes

    def components(self, clusters: int, smoothness: Array) -> Array:
        """Return the probability of j empty components, as (j, chain)."""
        if clusters == 1:  # This is a draw without regimes.
            return np.ones((1, len(smoothness)))
        return super().components(clusters, smoothness)


def unit_steps(areas: Areas, shares_constant: bool) -> Array:
    """Return the matrix that turns standardised coefficients into the user's units.

    Column j is what a rise of 1 in standardised coefficient j adds to each of the
    user's. A change of slope leaves the rate unchanged at the covariate's mean. If the
    regimes share the constant, it leaves the rate unchanged at zero instead.
    """
    steps = standardising(areas.observed_design)
    if shares_constant:
        steps[0] = 0.0
    return steps


@dataclass(frozen=True)
class RegimePrior:
    """The settings of the regime model's priors, and the methods that build them.

    Sizes of effects are log rate ratios for a rise of one sd in a covariate.
    """

    # The scale s of the departures is log-uniform between these, and above them the
    # density of log s falls as 1 / s². The lower limit matters, because near s = 0
    # regimes could not be told from constant slopes.
    scales: tuple[float, float] = (0.1, 0.5)
    cuts: tuple[float, float] = (0.25, 0.04)  # These set λ's range; see `Regional`.
    decay: float = 0.25  # The prior ratio p(K + 1) / p(K), for K components.
    curve: float = 0.15  # The sd of the coefficient of an included bend or product.
    patterns: int = 8  # The number of smooth patterns in a slope's surface.
    # The probability that a gradual change is more than a plain trend. If it were
    # larger, a weak step would more often be mistaken for gradual change. Clear
    # evidence of a richer surface still overrides it.
    rich: float = 0.05

    def surfaces(self, graph: Graph, steps: Array) -> Surfaces:
        """Return the surfaces of the slopes whose `unit_steps` are ``steps``."""
        if not steps.size:
            return Surfaces(np.zeros((graph.n, 0)), steps)
        return Surfaces(smooth_patterns(graph, self.patterns), steps)

    def one_regression(
        self, areas: Areas, curves: Curves, surfaces: Surfaces
    ) -> tuple[Regression, Departures]:
        """Return the regression with curves and surfaces, and its prior if none varies.

        The ordinary coefficients have a normal version of the paper's default prior.
        """
        mean, scale = default_prior(areas).standardised()[:2]
        added = np.repeat([self.curve, 1.0], [len(curves), len(surfaces)])
        prior = Normal(np.pad(mean, (0, len(added))), block_diag(scale, np.diag(added)))
        design = np.hstack([curves(areas.design), surfaces.columns(areas.design)])
        loadings, zero = np.zeros((design.shape[1], 0)), np.zeros(1)
        none = Departures(loadings, zero, zero, len(curves), len(surfaces))
        return Regression.build(replace(areas, design=design), prior), none

    def _scales(self) -> tuple[Array, Array]:
        """Return the grid of the scale s, and each value's log prior probability."""
        floor, ceiling = np.log(self.scales)
        step = np.log(_SCALE_STEP)
        logs = np.arange(floor + step / 2, ceiling + np.log(_TAIL), step)
        chances = np.minimum(2.0 * (ceiling - logs), 0.0)
        return np.exp(logs), chances - logsumexp(chances)

    def departures(
        self, one: Departures, regression: Regression, steps: Array
    ) -> Departures:
        """Return the prior ``one``, with departures in the directions ``steps``."""
        loadings = np.linalg.solve(regression.scale[: one.plain, : one.plain], steps)
        loadings = np.pad(loadings, ((0, one.curves + one.surfaces), (0, 0)))
        return Departures(loadings, *self._scales(), one.curves, one.surfaces)

    def gradual_change(
        self, one: Departures, surfaces: Surfaces, constant: float
    ) -> Gradual:
        """Return the prior ``one``, with gradual change along the ``surfaces``.

        ``constant`` is the prior probability that no slope changes after all.
        """
        loadings = np.eye(len(one.loadings))[:, one.plain + one.curves :]
        scales, chances = self._scales()
        # Each value of s is listed twice in a row: for a trend, and for a rich surface.
        both = np.add.outer(chances, np.log([1.0 - self.rich, self.rich])).ravel()
        pair = [surfaces.trend, np.ones(len(surfaces.trend))]
        inherited = loadings, scales.repeat(2), both, one.curves, one.surfaces
        shapes = np.tile(pair, (len(scales), 1))
        return Gradual(*inherited, shapes=shapes, constant=constant)

    def partition(self, table: PottsTable, fixed: int | None) -> Regional:
        """Return the partition's prior, for 2 to 5 regimes or a ``fixed`` number."""
        chances = {k: self.decay**k for k in range(2, MOST_REGIMES + 1)}
        return Regional(table, {fixed: 1.0} if fixed else chances, self.cuts)
