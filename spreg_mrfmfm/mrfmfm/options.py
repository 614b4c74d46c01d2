"""The options of `MRFMFMPoisson`: their checks, and the default run lengths."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import check_choice, check_flag, check_positive, check_whole
from ..inputs import Inputs, in_rows, plural
from ..mcmc.run import Plan
from ..mcmc.sweeps import LARGEST_SMALL
from ..results.fit import ESTIMATES
from ..results.options import Clustering, check_plain
from ..spatial.partition_priors import MOST_COMPONENTS
from .priors import MLG

# What "auto" means for each option: by default, and in the paper's model.
_AUTO = {
    "partition_prior": ("potts", "mfm"),
    "random_effects": ("car", None),
    "outliers": (True, False),
}


def _check_smoothness(value: Any) -> Array | str:
    """Return the distinct values of the smoothness, sorted, or else "auto"."""
    expected = 'smoothness must be "auto", a number or a sequence of numbers'
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"{expected}, not {value!r:.60}.")
        return value
    items = list(value) if np.iterable(value) else [np.asarray(value).item()]
    if not all(isinstance(v, Real) and not isinstance(v, bool) for v in items):
        raise TypeError(f"{expected}, not {value!r:.60}.")
    values = np.unique(np.array(items, dtype=float))
    if not len(values) or not ((values >= 0) & (values <= 1e6)).all():
        raise ValueError(
            f"smoothness needs one or more values from 0 to 1e6, not {value!r:.60}."
        )
    return values


def _check_k_prior(k_prior: Any, potts: bool) -> Any:
    """Return the checked prior of the number of components, or the default one."""
    from scipy import stats

    if k_prior is None:
        return stats.poisson(1.0, loc=1)
    example = "such as scipy.stats.poisson(1, loc=1) or scipy.stats.geom(0.3)"
    try:
        lowest = k_prior.support()[0]
        mass = np.exp(k_prior.logpmf(np.arange(1, 10_001))).sum() + k_prior.sf(10_000)
    except (AttributeError, TypeError):
        raise TypeError(
            f"k_prior must be a frozen discrete distribution, {example}, not "
            f"{k_prior!r:.60}."
        ) from None
    if not abs(mass - 1.0) < 1e-6:
        raise ValueError(
            f"k_prior must put all its mass on 1, 2, ..., but puts {mass:.3g} there. "
            f"Shift it with loc=, {example}."
        )
    if potts and k_prior.sf(lowest + MOST_COMPONENTS - 1) > 1e-8:
        raise ValueError(
            "k_prior has too long a tail for the Potts prior, which allows at "
            f"most {MOST_COMPONENTS} different numbers of components. Use a shorter "
            "tail, such as that of scipy.stats.poisson(1, loc=1), or paper=True."
        )
    return k_prior


@dataclass(frozen=True)
class MRFMFMOptions(Clustering):
    """The arguments of ``MRFMFMPoisson`` that are not data, checked when made."""

    paper: bool
    n_clusters: int | None
    smoothness: Any
    criterion: str
    prior: MLG | None
    gamma: float
    k_prior: Any
    partition_prior: str
    sampler: str
    estimate: str
    check: bool

    def __post_init__(self) -> None:
        """Raise an error if an option is invalid, or conflicts with another."""
        check_flag("paper", self.paper)
        check_choice("criterion", self.criterion, ("loo", "lpml"))
        check_choice("sampler", self.sampler, ("exact", "published"))
        check_choice("estimate", self.estimate, list(ESTIMATES))
        check_flag("check", self.check)
        check_positive("gamma", self.gamma)
        paper = self.paper or self.sampler == "published" or self.gamma != 1
        for name, meanings in _AUTO.items():
            if isinstance(value := getattr(self, name), str) and value == "auto":
                object.__setattr__(self, name, meanings[bool(paper)])
        check_choice("partition_prior", self.partition_prior, ("auto", "mfm", "potts"))
        super().__post_init__()
        if not isinstance(self.prior, MLG | None):
            raise TypeError(f"prior must be an MLG or None, not {self.prior!r:.60}.")
        potts = self.partition_prior == "potts"
        if potts and self.gamma != 1:
            raise ValueError(
                'gamma has no part in partition_prior="potts", whose components have '
                "equal weights. Leave it out."
            )
        if self.n_clusters is not None:
            count = check_whole("n_clusters", self.n_clusters, 1)
            object.__setattr__(self, "n_clusters", count)
        for name in (*_AUTO, "n_clusters") if self.sampler == "published" else ():
            if (value := getattr(self, name)) not in (None, False, "mfm"):
                raise ValueError(
                    f'sampler="published" does not support {name}={value!r}. Use the '
                    'default, sampler="exact".'
                )
        object.__setattr__(self, "smoothness", _check_smoothness(self.smoothness))
        object.__setattr__(self, "k_prior", _check_k_prior(self.k_prior, potts))

    def check_against(self, inputs: Inputs) -> None:
        """Raise a ValueError if the prior or the sampler does not suit the data."""
        areas = inputs.areas
        if self.prior is not None and len(self.prior.mu) != len(inputs.name_x):
            raise ValueError(
                f"prior describes {len(self.prior.mu)} coefficients, but the model has "
                f"{len(inputs.name_x)}: {list(inputs.name_x)}. Give it one for each."
            )
        if self.sampler == "published":
            check_plain(inputs, 'sampler="published"', ' Use the default, "exact".')
        wanted = self.n_clusters or int(self.k_prior.support()[0]) * self.regional
        each, n = max(self.smallest(inputs), 1), len(areas.firsts)
        if wanted > 1 and wanted * each > n:
            name = "n_clusters" if self.n_clusters else "k_prior"
            raise ValueError(
                f"{name} asks for {wanted} clusters of at least {plural(each, 'area')} "
                f"each, but the map has only {n} areas. Ask for fewer."
            )
        zero = areas.observed & (areas.counts == 0)
        if self.sampler == "published" and zero.any():
            raise ValueError(
                'sampler="published" draws a gamma variable whose shape is the count, '
                f"so every count must be positive, but {inputs.name_y} is zero "
                f'{in_rows(inputs.row_names, zero)}. Use the default, sampler="exact".'
            )

    @property
    def learns(self) -> bool:
        """Return whether the smoothness λ is sampled, as opposed to fixed or tuned."""
        return self.partition_prior == "potts" and isinstance(self.smoothness, str)

    @property
    def searches(self) -> bool:
        """Return whether the number of clusters is found by ``mcmc.selection``."""
        return self.partition_prior == "potts" and self.random_effects == "car"

    @property
    def regional(self) -> bool:
        """Return whether this is the default model, whose prior allows no strays."""
        return self.searches and bool(self.outliers)

    @property
    def withdraws(self) -> bool:
        """Return whether clusters that only trace a curved effect give way to one."""
        fewest = self.n_clusters or self.k_prior.support()[0]
        return bool(self.check and self.regional and fewest == 1)

    def smallest(self, inputs: Inputs) -> int:
        """Return the fewest areas that a cluster may hold, or 0 if there is no limit.

        A cluster with no more counts than coefficients fits those counts exactly. It is
        then a set of outliers, and the default model already allows for those.
        """
        panel, n = inputs.areas.panel, len(inputs.areas.firsts)
        needed = len(inputs.name_x) // (len(panel.times) if panel else 1) + 1
        return min(max(needed, 2), n) if self.regional else 0

    def usual(self, n: int) -> Plan:
        """Return the default run lengths for ``n`` rows.

        A shorter warm-up is usually enough after a search for modes, and on a small map
        without a CAR field.
        """
        plan, plain = super().usual(n), self.random_effects != "car"
        if self.searches:
            return replace(plan, burn=min(max(n // 4, 60), 100))
        quick = plain and self.sampler == "exact" and self.draws is None
        return replace(plan, burn=200) if quick and n <= LARGEST_SMALL else plan

    def plan(self, n: int, runs: int = 1) -> Plan:
        """Return the run lengths for ``n`` rows and ``runs`` values of the smoothness.

        A run of the paper's approximate sampler is never made longer.
        """
        plan, exact = super().plan(n, runs), self.sampler == "exact"
        extend = exact and plan.extend
        return replace(plan, extend=extend, criterion=self.criterion, exact=exact)
