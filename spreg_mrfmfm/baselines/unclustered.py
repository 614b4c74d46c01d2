"""Sample one regression for the whole map, with or without random effects.

`GLMPoisson`, `CARPoisson` and `LGPPoisson` share these moves and base classes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from ..core.arrays import Areas, Array
from ..core.graph import Graph, arrange
from ..core.numerics import accept, solve
from ..core.parallel import Seed, entropy, progress_bar
from ..inputs import Inputs
from ..likelihood.coefficient_priors import Normal, vague_prior
from ..likelihood.regression import Regression
from ..likelihood.separation import anchored
from ..mcmc.convergence import diagnose
from ..mcmc.draws import Draws
from ..mcmc.driver import Driver
from ..mcmc.field.effect_moves import update_field
from ..mcmc.laplace import find_modes
from ..mcmc.run import Plan, Run
from ..mcmc.start import unclustered_start
from ..mcmc.state import State
from ..mcmc.sweeps import Learned, Schedule
from ..mcmc.target import Step, Target
from ..results import summary, tables
from ..results.covariates import Covariates
from ..results.fit import Sampled, averages
from ..results.model import SampledModel
from ..results.options import Running, Sampling
from ..results.posterior import Posterior, level_in_constant
from ..spatial.effects import Effects, Field, Shift, Values
from ..spatial.partition_priors import OneCluster


def _sweep(learned: Learned) -> Iterator[Step]:
    """Yield the moves of one iteration of the sampler, in order."""
    regression, effects = learned.target.regression, learned.target.effects
    if isinstance(effects, Field):
        yield Step("field", update_field, needs_outliers=True)
    yield Step("Langevin", partial(langevin, find_modes(regression).spread))
    if isinstance(effects, Field):
        shifts = effects.shifts(regression.design)
        yield Step("shift", partial(shift_coefficients, shifts))


REGRESSION = Schedule("regression", _sweep, vital=("field", "Langevin"))


def langevin(
    spread: Array, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update the coefficients by a Langevin step (Roberts and Tweedie, 1996).

    The covariance is Σ = S'S, where S is ``spread``, and g is the log posterior's
    gradient.

    Proposal: q(β' | β) = N(β + l Σ g(β), l (2 - l) Σ). At l = 1 that is exact for a
    normal target. Half of the steps have a random l under 1, for targets that are far
    from normal.

    Ratio: f(β') q(β | β') / (f(β) q(β' | β)), with f the prior times the likelihood.
    """
    design, prior = target.regression.design, target.regression.prior
    likelihood, current = target.likelihood(state), state.coefficients[0]

    def expand(point: Array) -> tuple[Array, Array]:
        """Return the log posterior at the coefficients ``point``, and a gradient.

        The value is (chain,). The gradient (chain, coefficient) is multiplied by S, the
        square root of the proposal's covariance.
        """
        value, slope, _ = likelihood.expand(likelihood.offset + point @ design.T)
        slope = slope @ design + prior.slopes(point)[0]
        return value.sum(-1) + prior.logpdf(point), slope @ spread.T

    length = np.exp(np.minimum(2.0 * rng.standard_normal((len(current), 1)), 0.0))
    width = np.sqrt(length * (2.0 - length))
    noise = rng.standard_normal(current.shape)
    here, slope = expand(current)
    step = length * slope + width * noise
    proposal = current + step @ spread
    there, slope = expand(proposal)
    back = (step + length * slope) / width
    log_ratio = there - here + 0.5 * (np.vecdot(noise, noise) - np.vecdot(back, back))
    taken = accept(rng, log_ratio)
    coefficients = np.where(taken[:, None], proposal, current)
    return replace(state, coefficients=coefficients[None]), taken


def shift_coefficients(
    shifts: Sequence[Callable[[Values], Shift]],
    rng: np.random.Generator,
    _: Target,
    state: State,
) -> tuple[State, Array]:
    """Move the coefficients, and let the field make up for the change.

    Large counts fix x'β + φ, so neither term can move while the other is held. This is
    a generalised Gibbs step (Liu and Sabatti, 2000) along each of ``shifts``.

    Proposal: (β + δ, φ - Xδ), which leaves every mean as it is. δ is drawn from the
    normal that the priors of β and φ give it.

    Ratio: 1.
    """
    for shift in shifts:
        canonical, precision, loadings = shift(state.effects)
        precision = precision + np.eye(canonical.shape[1])
        noise = rng.standard_normal((*canonical.shape, 1))
        noise = np.linalg.cholesky(precision) @ noise
        step = solve(precision, canonical - state.coefficients[0] + noise[..., 0])
        values = {k: state.effects[k] - step @ v.T for k, v in loadings.items()}
        state = replace(state, coefficients=state.coefficients + step)
        state = state.with_effects(**values)
    return state, np.ones(len(state.labels))


def unclustered_target(areas: Areas, graph: Graph, effects: Effects) -> Target:
    """Return the posterior of one regression for the whole map, under a vague prior."""
    vague = vague_prior(areas)
    prior = Normal(*anchored(vague.mean, vague.scale, areas))
    regression = Regression.build(areas, prior)
    return Target(regression, graph, OneCluster(), effects)


def fit_unclustered(
    inputs: Inputs,
    title: str,
    effects: Callable[[Graph], Effects],
    plan: Plan,
    seed: Seed,
    n_jobs: int,
    progress: bool | None,
    spatial: bool,
) -> Sampled:
    """Sample one regression for the whole map, and return its results.

    ``effects`` takes the graph of neighbours and returns the random effects. The graph
    is empty unless ``spatial`` is true. ``plan`` gives the length of the run.
    """
    areas = inputs.areas
    if not spatial:  # Drop w, which would reorder the areas and so change the draws.
        areas = replace(areas, adjacency=sparse.csr_array(areas.adjacency.shape))
    arranged, graph, place = arrange(areas)
    target = unclustered_target(arranged, graph, effects(graph))
    rng = np.random.default_rng(entropy(seed))
    state = unclustered_start(rng, target, plan.chains)
    sweeps = plan.burn + plan.draws * plan.thin
    sweep = REGRESSION.steps(Learned(rng, target, Draws.of_state(target, state)))
    with progress_bar(progress, sweeps) as bar:
        driver = Driver(target, rng, n_jobs, bar)
        if plan.burn:
            state, *_ = driver.run(sweep, state, 1, plan.burn)
        state, draws, tally = driver.run(sweep, state, plan.draws, plan.thin)
    run = Run(target, state, draws, REGRESSION, plan.thin, sweeps=sweeps, tally=tally)
    scores = run.scored[0].take(place, areas.observed)
    if inputs.constant:
        run = replace(run, draws=level_in_constant(target.regression, draws))
    betas = target.regression.in_user_units(run.draws.coefficients[:, :, 0])
    traces = dict(zip(inputs.name_x, np.moveaxis(betas, -1, 0), strict=True))
    for name, values in draws.effects.items():
        if values.ndim == 2:  # It is a hyperparameter, whose name may be taken.
            traces[f"{name} (effects)" if name in traces else name] = values
    figures = diagnose(traces)
    posterior = Posterior(target, run.draws, place).with_covariates(Covariates(inputs))
    return Sampled(
        inputs=inputs,
        title=title,
        scores=scores,
        diagnostics=figures,
        faults=tuple(name for name, each in figures.items() if not each.passes()),
        plan=plan,
        run=run,
        posterior=posterior,
        seed=int(rng.integers(2**63)),
        **averages(inputs, posterior),
    )


class Unclustered(SampledModel[Sampled]):
    """The base class of the models that fit one regression to the whole map."""

    _options_class: ClassVar[type[Running]] = Sampling
    _sections = (summary.coefficients, summary.learned, summary.diagnostics)

    def _sample(
        self,
        inputs: Inputs,
        options: Sampling,
        title: str,
        effects: Callable[[Graph], Effects],
    ) -> Sampled:
        """Sample the posterior of one regression, and return its results."""
        areas = inputs.areas
        periods = len(areas.panel.times) if areas.panel else 1
        plan = options.plan(len(areas.firsts) * periods)
        running = options.seed, options.n_jobs, options.progress, self._needs_graph
        return fit_unclustered(inputs, title, effects, plan, *running)


class WithField(Unclustered):
    """The base class of one regression with a normal random effect for each area."""

    def _set_attributes(self, fit: Sampled, latex: bool) -> None:
        """Set the public attributes, including the effects and their parameters."""
        notes = [
            "The priors are N(0, 1e5) on the coefficients of centred and scaled "
            "covariates, and inverse gamma (1, 0.01) on variances. elpd_loo predicts "
            "each count without knowing the area's own effect; LPML and WAIC use it."
        ]
        if fit.inputs.constant:
            notes.append("The constant includes the average of the effects.")
        super()._set_attributes(replace(fit, notes=tuple(notes)), latex)
        table = tables.hyperparameters(fit)
        self.hyperparameters = table.rename(columns={"std_err": "sd"})
        self.effects = tables.effects(fit)
