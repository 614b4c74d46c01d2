"""The results of a fit, from which every table, plot and summary is made.

Every model makes a ``Fit``. A model with posterior draws makes its subclass
``Sampled``, and a model with clusters makes ``Clustered``. Arrays are in the user's row
order and units.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Areas, Array
from ..core.numerics import capped_exp
from ..inputs import Inputs
from ..likelihood.censored import Censored, observe
from ..mcmc.convergence import Diagnostic
from ..mcmc.outlier_draws import reported
from ..mcmc.partitions import minimise_vi, modal_labels
from ..mcmc.run import Plan, Run
from ..mcmc.scores import Scores, standard_error
from ..mcmc.selection import Selection
from .covariates import Covariates
from .estimable import inestimable
from .posterior import Posterior, dahl_labels, estimate
from .predictive_checks import PredictiveCheck, predictive_checks

PLAUSIBLE = 0.1  # From this probability on, a number of clusters is plausible.


def imputed(posterior: Posterior, areas: Areas) -> Array | None:
    """Return the posterior mean and variance of each row's true count, as (2, row)."""
    if areas.censoring is None:
        return None
    result = np.empty((2, len(areas.counts)))
    for rows, kept, means, law in posterior.mean_draws(areas.design, areas.offset):
        likelihood = observe(law, areas, rows)
        assert isinstance(likelihood, Censored)
        means = means * reported(posterior.draws, posterior.place[rows])
        mean, variance = likelihood.moments(np.log(means + 1e-300))
        centre = estimate(mean, kept)
        spread = (variance + (mean - centre) ** 2).mean(0, where=kept)
        result[:, rows] = centre, spread
    return result


class Moran(NamedTuple):
    """Moran's I, with its z score and two-sided p under randomisation."""

    value: float
    z: float
    p: float


# Each point estimate makes one partition from the drawn labels (draw, area).
ESTIMATES: dict[str, Callable[[Array], Array]] = {
    "modal": modal_labels,
    "dahl": dahl_labels,
    "vi": lambda labels: minimise_vi(labels, dahl_labels(labels).astype(np.intp)),
}


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The results that every model has. They cannot be changed after the fit."""

    inputs: Inputs
    title: str
    betas: Array  # (cluster, coefficient)
    covariance: Array  # The covariance matrix of the flattened betas.
    # Draws of the flattened betas, as (draw, beta). If there are none, intervals are
    # normal, and mean counts are computed at the point estimates.
    beta_draws: Array | None = None
    # (row, coefficient): each row's coefficients, or its `slopes` if there are draws.
    local: Array
    predy: Array  # (row,): the fitted mean of each count.
    variance: Array  # (row,): the fitted variance of each count.
    # (2, row): the posterior mean and variance of each true count, under censoring.
    imputed: Array | None = None
    scores: Scores
    diagnostics: Mapping[str, Diagnostic] = field(default_factory=dict)
    faults: tuple[str, ...] = ()  # The quantities on which the chains disagree.
    doubts: tuple[str, ...] = ()  # Sentences on any other failure to converge.
    facts: tuple[tuple[str, str | float], ...] = ()  # Extra lines for the header.
    notes: tuple[str, ...] = ()  # Sentences on how the figures were computed.

    @property
    def next_step(self) -> str:
        """Return a sentence on what to do if a check found the model poor, else "".

        The rest of the advice then names problems, but offers no other remedies.
        """
        return ""

    @property
    def risk_warning(self) -> str:
        """Return a sentence on why the risks' intervals are unreliable, else ""."""
        return ""

    @property
    def converged(self) -> bool:
        """Return whether the fit passed all of its convergence checks."""
        return not (self.faults or self.doubts)

    @cached_property
    def covariates(self) -> Covariates:
        """Return how the columns of the design depend on each other."""
        return Covariates(self.inputs)

    @property
    def slopes(self) -> Array:
        """Return each row's slopes at its own covariates, as (row, coefficient)."""
        if self.beta_draws is not None:
            return self.local
        return self.covariates.slopes(self.local, slice(None))

    @property
    def y(self) -> Array:
        """Return the counts (row,): NaN if missing or censored, 0 at zero exposure."""
        areas = self.inputs.areas
        return np.where(areas.exact | np.isneginf(areas.offset), areas.counts, np.nan)

    @property
    def filled(self) -> Array:
        """Return the counts (row,), with each censored one at its posterior mean."""
        if self.imputed is None:
            return self.y
        return np.where(self.inputs.areas.censored, self.imputed[0], self.y)

    @property
    def pooled_log_rate(self) -> float:
        """Return the log of total cases over total exposure, imputed cases included."""
        counts = np.nan_to_num(self.filled)
        return replace(self.inputs.areas, counts=counts).pooled_log_rate

    @property
    def residuals(self) -> Array:
        """Return the counts minus their fitted means, as (row,)."""
        return self.y - self.predy

    @property
    def pearson(self) -> Array:
        """Return the Pearson residuals (row,), with NaN where a count is missing.

        Censored counts are imputed. Leaving them out would bias the residuals, since
        the other counts were selected for being large.
        """
        sd = np.sqrt(np.maximum(self.variance, 1e-300))
        pearson = (self.filled - self.predy) / sd
        return np.where(self.inputs.areas.observed, pearson, np.nan)

    @property
    def moments(self) -> tuple[float, float]:
        """Return the mean and sd of the counts that are known exactly."""
        counts = self.y[self.inputs.areas.exact]
        sd = counts.std(ddof=1) if len(counts) > 1 else np.nan
        return float(counts.mean()), float(sd)

    @property
    def rmse(self) -> float:
        """Return the root mean squared residual of the uncensored counts."""
        return float(np.sqrt(np.mean(self.residuals[self.inputs.areas.exact] ** 2)))

    @property
    def dispersion(self) -> float:
        """Return the sum of squared Pearson residuals over its degrees of freedom."""
        freedom = max(int(self.inputs.areas.observed.sum()) - self.betas.size, 1)
        squares = self.pearson**2
        if self.imputed is not None:
            squares += self.imputed[1] / np.maximum(self.variance, 1e-300)
        return float(np.nansum(squares) / freedom)

    @cached_property
    def moran(self) -> Moran:
        """Return Moran's I of the Pearson residuals, with its z score and p value.

        The weights are row-standardised. All three figures are NaN if there are fewer
        than four residuals, if no two are neighbours, or if all are equal.
        """
        import esda
        from libpysal.weights import WSP

        kept = np.flatnonzero(np.isfinite(residuals := self.pearson))
        pattern = self.inputs.areas.row_adjacency[kept][:, kept]
        if len(kept) < 4 or not pattern.nnz or np.ptp(residuals[kept]) < 1e-12:
            return Moran(np.nan, np.nan, np.nan)
        # esda changes the weights that it is given, and permutations would draw on
        # NumPy's global random state.
        w = WSP(sparse.csr_matrix(pattern)).to_W(silence_warnings=True)
        with np.errstate(all="ignore"):
            result = esda.Moran(residuals[kept], w, permutations=0)
        return Moran(float(result.I), float(result.z_rand), float(result.p_rand))

    def means(self, design: Array, offset: Array, rows: Any = slice(None)) -> Array:
        """Return the mean counts of ``rows`` under another design and offset.

        ``design`` is (row, coefficient). ``offset`` and the result are (row,).
        """
        return capped_exp(offset + np.vecdot(design, self.local[rows]))


@dataclass(frozen=True, kw_only=True)
class Sampled(Fit):
    """The results of a model that has posterior draws."""

    plan: Plan
    run: Run
    posterior: Posterior
    seed: int  # The seed of anything that is simulated after the fit.

    def means(self, design: Array, offset: Array, rows: Any = slice(None)) -> Array:
        """Return the posterior mean counts (row,) under another design and offset."""
        if self.beta_draws is None:
            return super().means(design, offset, rows)
        return self.posterior.at(rows).fitted(design, offset)[0]

    @cached_property
    def covariates(self) -> Covariates:
        """Return how the columns of the design depend on each other."""
        return self.posterior.covariates or Covariates(self.inputs)

    @cached_property
    def checks(self) -> dict[str, PredictiveCheck]:
        """Return the posterior predictive checks, by the name of their statistic."""
        rng = np.random.default_rng(self.seed)
        return predictive_checks(rng, self.run.target, self.posterior.draws)


def averages(inputs: Inputs, posterior: Posterior) -> dict[str, Any]:
    """Return the posterior summaries that a `Fit` stores, as a dict by field name."""
    draws = posterior.cluster_coefficients[..., : len(inputs.name_x)]
    flat = draws.reshape(len(draws), -1)
    centred = flat - flat.mean(0)
    predy, variance = posterior.fitted(inputs.areas.design, inputs.areas.offset)
    if posterior.outlying is not None:  # False zeros add to the variance.
        variance += posterior.outlying.false_zero * predy**2
    return {
        "betas": estimate(draws),
        "covariance": centred.T @ centred / max(len(flat) - 1, 1),
        "beta_draws": flat,
        "local": posterior.local_estimates()[:, : len(inputs.name_x)],
        "predy": predy,
        "variance": variance,
        "imputed": imputed(posterior, inputs.areas),
    }


@dataclass(frozen=True, kw_only=True)
class Clustered(Sampled):
    """The results of a model that partitions the areas into clusters."""

    group: ClassVar[str] = "cluster"  # The model's word for a group of areas.

    tuning: pd.DataFrame  # The scores of each smoothness λ that was tried.
    selection: Selection | None = None  # The models compared by elpd_loo, if any were.

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        runs: list[Run],
        best: int,
        posterior: Posterior,
        plan: Plan,
        faults: tuple[str, ...] = (),
        **fields: Any,
    ) -> Self:
        """Return the record of a fit's estimates, scores and convergence diagnostics.

        They are those of ``runs[best]``, whose draws ``posterior`` summarises.

        There is one run for each smoothness that was tried. ``fields`` has the
        remaining fields of the class, such as ``title`` and ``seed``, and overrides any
        that are computed here.
        """
        run, posterior = runs[best], posterior.with_covariates(Covariates(inputs))
        names = {f"mean_beta_{j}": f"mean_{v}" for j, v in enumerate(inputs.name_x)}
        figures = run.convergence.diagnostics
        made: dict[str, Any] = averages(inputs, posterior) | {
            "scores": run.scored[0].take(posterior.place, inputs.areas.observed),
            "diagnostics": {names.get(k, k): v for k, v in figures.items()},
            "faults": (*(names.get(k, k) for k in run.convergence.faults()), *faults),
            "tuning": _tuning_table(runs, plan.criterion),
        }
        made |= fields
        return cls(inputs=inputs, plan=plan, run=run, posterior=posterior, **made)

    @property
    def prob_outlier(self) -> Array | None:
        """Return each row's probability of being an outlier; None if not modelled."""
        outlying = self.posterior.outlying
        return None if outlying is None else outlying.chance

    @property
    def runs(self) -> dict[str, Run]:
        """Return the runs of chains that the draws come from, by name."""
        return {"": self.run}

    @property
    def most_scored(self) -> int:
        """Return the largest number that elpd_loo judged, or 0 if it judged none."""
        return self.selection.candidates[-1].clusters if self.selection else 0

    @property
    def plausible(self) -> list[int]:
        """Return the numbers of clusters that the data leave open, in rising order."""
        if self.selection:
            numbers = [each.clusters for each in self.selection.plausible]
        else:
            numbers = np.flatnonzero(self.posterior.n_clusters >= PLAUSIBLE).tolist()
        return sorted({len(self.betas), *numbers})

    @property
    def learns(self) -> bool:
        """Return whether the smoothness λ was sampled, as opposed to fixed or tuned."""
        return self.run.target.smoothness_grid is not None

    @property
    def smoothness(self) -> float:
        """Return the smoothness λ that was used, or its posterior mean if sampled."""
        values = self.posterior.draws.smoothness
        return float(values.mean() if self.learns else values[0])

    @property
    def unshared(self) -> Array:
        """Return a mask of the coefficients that each cluster has to itself."""
        return np.ones(self.betas.shape[1], bool)

    @cached_property
    def prior_only(self) -> Array:
        """Return a mask (cluster, coefficient) of what a cluster cannot estimate."""
        members = self.posterior.clusters, self.posterior.certainty
        return inestimable(self.inputs.areas, *members, self.unshared)

    def partition(self, loss: str) -> Array:
        """Return each row's cluster in the point estimate that ``loss`` names."""
        return self.posterior.numbered(ESTIMATES[loss](self.posterior.draws.labels))

    @cached_property
    def vi(self) -> Array:
        """Return the partition (row,) of least expected variation of information."""
        return self.partition("vi")


def _tuning_table(runs: list[Run], criterion: str) -> pd.DataFrame:
    """Return a table of predictive scores, with a row for each run's smoothness.

    ``diff_se`` is the standard error of the difference in ``elpd_loo`` from the run
    that is best by ``criterion``.
    """
    values = [run.draws.smoothness for run in runs]
    learned = runs[0].target.smoothness_grid is not None
    smoothness = np.array([v.mean() if learned else v.flat[0] for v in values])
    scores = [run.scored[0] for run in runs]
    best = scores[int(np.argmax([run.value(criterion) for run in runs]))]
    table = {
        "smoothness": smoothness,
        "elpd_loo": [each.elpd_loo for each in scores],
        "se": [standard_error(each.loo) for each in scores],
        "diff_se": [standard_error(each.loo - best.loo) for each in scores],
        "mc_error": [run.scored[1][criterion] for run in runs],
        "lpml": [each.lpml for each in scores],
        "lpml_se": [standard_error(each.log_cpo) for each in scores],
        "waic": [each.waic for each in scores],
        "bad_k": [each.bad_k for each in scores],
        "n_clusters": [run.draws.clusters.mean() for run in runs],
        "draws": [run.draws.log_likelihood.size for run in runs],
    }
    return pd.DataFrame(table, index=smoothness)
