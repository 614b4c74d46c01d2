"""Exact posterior draws of tiny models, for testing that a move leaves them invariant.

Each chain draws its parameters from the prior, and then its own counts given them. Its
parameters are therefore an exact draw from the posterior given those counts. The
argument ``model`` is a string that names the model's parts, such as "car" and "potts".
"""

from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from scipy import sparse, stats
from scipy.linalg import block_diag
from scipy.special import logsumexp

from spreg_mrfmfm.core.arrays import Areas, Panel
from spreg_mrfmfm.core.graph import arrange
from spreg_mrfmfm.core.numerics import tally
from spreg_mrfmfm.likelihood.censored import Censored
from spreg_mrfmfm.likelihood.coefficient_priors import Normal
from spreg_mrfmfm.likelihood.poisson import UNOBSERVED, Poisson
from spreg_mrfmfm.likelihood.regression import Regression
from spreg_mrfmfm.mcmc import sweeps
from spreg_mrfmfm.mcmc.adaptive_mixture import AdaptiveMixture
from spreg_mrfmfm.mcmc.draws import Draws
from spreg_mrfmfm.mcmc.field.surrogate import Surrogate
from spreg_mrfmfm.mcmc.outlier_moves import refresh_noise
from spreg_mrfmfm.mcmc.state import State
from spreg_mrfmfm.mcmc.sweeps import Learned
from spreg_mrfmfm.mcmc.target import Step, Target
from spreg_mrfmfm.mrfmfm import sweep as mrfmfm_sweep
from spreg_mrfmfm.mrfmfm.birth_death import BirthProposal
from spreg_mrfmfm.mrfmfm.mixture_jump import fit_modes, mixture_jump
from spreg_mrfmfm.mrfmfm.priors import MFM, MLG
from spreg_mrfmfm.regimes import sweep as regime_sweep
from spreg_mrfmfm.regimes.departures import Departures, Gradual
from spreg_mrfmfm.regimes.priors import Regional
from spreg_mrfmfm.spatial.car_in_time import PERSISTENCE, car_effects
from spreg_mrfmfm.spatial.effects import SHRINKAGE, Effects, GammaEffects
from spreg_mrfmfm.spatial.leroux import DEPENDENCE
from spreg_mrfmfm.spatial.partition_priors import OneCluster, Potts
from spreg_mrfmfm.spatial.potts_table import PottsTable

from .enumeration import adjacency_of, log_partition_prior, partitions
from .regimes import draw_scales

CHAINS, N = 12_000, 7
EDGES = [(0, 1), (1, 2, 2), (0, 2), (2, 3, 0.5), (3, 4), (4, 5), (3, 5), (1, 4, 0.5)]
K_PRIOR = stats.poisson(1.5, loc=1)
CONCENTRATION, LASTING = np.array([5.0, 1.0, 0.7]), (1.0, 3.0)  # for many outliers
TIMES = np.array([0, 1, 3])  # of a panel


def draw_effects(rng, model, graph):
    """Return the model's random effects, and each chain's draw from their prior."""
    if "gamma" in model:
        return GammaEffects(), {"gamma_sd": rng.exponential(1 / SHRINKAGE, CHAINS)}
    if "car" not in model:
        return Effects(), {}
    cells = DEPENDENCE * (1 - DEPENDENCE)
    rho = rng.choice(DEPENDENCE, CHAINS, p=cells / cells.sum())
    tau = rng.exponential(1 / SHRINKAGE, CHAINS)
    w = graph.adjacency.toarray()
    precision = np.eye(N) + rho[:, None, None] * (np.diag(w.sum(1) - 1) - w)
    root = np.linalg.cholesky(np.linalg.inv(precision))
    steps = TIMES[-1] + 1 if "panel" in model else 1
    field = tau[:, None, None] * (root @ rng.standard_normal((CHAINS, N, steps)))
    values = {"tau2": tau**2, "rho": rho}
    if "panel" in model:
        values["alpha"] = rng.choice(PERSISTENCE, CHAINS)
        field[..., 0] /= np.sqrt(1 - values["alpha"][:, None] ** 2)
        for t in range(1, steps):
            field[..., t] += values["alpha"][:, None] * field[..., t - 1]
        field = field[..., TIMES]
    return car_effects(graph), {"field": field.reshape(CHAINS, -1)} | values


def draw_partitions(rng, model, graph):
    """Draw each chain's λ and labels from their prior.

    Returns the partition prior, the values that λ may take, each chain's λ and its
    labels.
    """
    w, table = graph.adjacency.toarray(), PottsTable(graph.adjacency)
    if "gradual" in model:
        return OneCluster(), np.zeros(1), np.zeros(CHAINS), np.zeros((CHAINS, N), int)
    if "regimes" in model:
        partition = Regional(table, {2: 2.0, 3: 1.0}, (0.45, 0.15))
        values = partition.values
        inside = np.isfinite(partition.log_mass(np.array([[2], [3]]), values))
        priors = np.log([[2.0], [1.0]] * inside / inside.sum(1)[:, None] + 1e-300)
        log_p = np.array(
            [
                logsumexp(
                    log_partition_prior(w, v, 1, stats.randint(2, 4), True)[:, 1:3] + p,
                    axis=1,
                )
                for v, p in zip(values, priors.T, strict=True)
            ]
        )
        log_p[:, 0] = -np.inf  # the partition with one cluster
    else:
        potts = "potts" in model
        values = np.array([0.0, 0.4, 0.9, 1.6] if potts else [0.0, 0.5])
        partition = Potts(table, K_PRIOR, values) if potts else MFM(N, 0.6, K_PRIOR)
        log_p = logsumexp(
            [log_partition_prior(w, v, 0.6, K_PRIOR, potts) for v in values], axis=2
        )
        log_p -= logsumexp(log_p, axis=1, keepdims=True)
    cells = rng.choice(log_p.size, CHAINS, p=np.exp(log_p - logsumexp(log_p)).ravel())
    smoothness, labels = np.unravel_index(cells, log_p.shape)
    return partition, values, values[smoothness], partitions(N)[labels]


def draw_departures(rng):
    """Return a `Departures` prior, with draws of its shared values and coefficients."""
    scales, chances = np.array([0.3, 0.6, 0.9, 1.4]), [0.4, 0.3, 0.2, 0.1]
    loadings = np.array([[1.0, 0.3], [0.0, 0.8], [0, 0], [0, 0]])
    scale = rng.choice(4, CHAINS, p=chances)
    varies = rng.choice([[1, 0], [0, 1], [1, 1]], CHAINS, p=[0.25, 0.25, 0.5])
    included = rng.random((CHAINS, 2)) < rng.beta(1, 2, (CHAINS, 1))
    common = rng.standard_normal((CHAINS, 4))
    common[:, 2:] *= included
    own = scales[scale, None] * varies * rng.standard_normal((N, CHAINS, 2))
    shared = {"common": common, "choices": np.column_stack([scale, varies, included])}
    return (
        Departures(loadings, scales, np.log(chances), 2),
        shared,
        common + own @ loadings.T,
    )


def draw_gradual(rng):
    """Return a `Gradual` prior, with draws of its shared values and coefficients.

    Two slopes have two patterns each, and with probability 0.4 neither slope changes.
    """
    scales, chances = np.array([0.3, 0.6, 0.9, 1.4]), [0.4, 0.3, 0.2, 0.1]
    scale = rng.choice(4, CHAINS, p=chances)
    sets = [[0, 0], [1, 0], [0, 1], [1, 1]]
    varies = rng.choice(sets, CHAINS, p=[0.4, 0.15, 0.15, 0.3])
    included = rng.random((CHAINS, 2)) < rng.beta(1, 2, (CHAINS, 1))
    switches = np.hstack([np.ones((CHAINS, 2)), included, varies.repeat(2, axis=1)])
    terms = rng.standard_normal((CHAINS, 8)) * switches
    shapes = np.array([[1.4, 0.0], [1.0, 1.0]] * 2)
    terms[:, 4:] *= scales[scale, None] * np.tile(shapes[scale], 2)
    shared = {"common": terms * (np.arange(8) < 4)}
    shared["choices"] = np.column_stack([scale, varies, included])
    prior = Gradual(
        np.eye(8)[:, 4:], scales, np.log(chances), 2, 4, shapes=shapes, constant=0.4
    )
    return prior, shared, np.tile(terms, (N, 1, 1))


def draw_outliers(rng, model, rows):
    """Draw the shares of outliers and each count's kind from their prior."""
    shares = rng.dirichlet(CONCENTRATION, CHAINS)
    kinds = (rng.random((CHAINS, rows, 1)) > shares.cumsum(1)[:, None, :2]).sum(2)
    values = {"share_wild": shares[:, 1], "share_zero": shares[:, 2], "kinds": kinds}
    if "panel" in model:
        values["share_lasting"] = share = rng.beta(*LASTING, CHAINS)
        hot = rng.random((CHAINS, N)) < share[:, None]
        values["area_excess"] = hot * np.log(
            rng.gamma(2.0, 0.5, hot.shape) * draw_scales(rng, hot.shape)
        )
    return values


def _on_a_large_map(sweep):
    """Return a function that lists the steps which ``sweep`` makes on a large map."""

    def steps(learned):
        with patch.object(sweeps, "LARGEST_SMALL", 0):
            return list(sweep(learned))

    return steps


def moves_of(rng, target, state):
    """Return a function that gives the model's move of any name, ready to be tested.

    The proposals may depend on a chain's counts but not on its state, or the moves
    would no longer leave the posterior invariant.
    """
    regression, zeros = target.regression, np.zeros(target.graph.rows)
    pilot = Draws.of_state(target, state).select(np.s_[:2000])

    def seeing(poisson):
        seen = replace(target, regression=replace(regression, poisson=poisson))
        return Learned(rng, seen, pilot)

    blind = seeing(Poisson(zeros, zeros + UNOBSERVED))
    some = seeing(Poisson(zeros + 4.0, regression.poisson.offset))
    # Off centre, so that w has something to correct.
    poisson = regression.poisson
    learned = Learned(rng, target, pilot, modes=[[None]])
    centre = np.log(poisson.counts + 1.0) - poisson.offset.clip(0) + 0.2
    # A wild count says little of its rate, which is put near the prior's mean.
    frozen = {"surrogate": Surrogate(centre, zeros + 0.3, 0.2 * centre)}
    if "field" in state.effects:
        frozen["preconditioner"] = some.preconditioner
    # The outliers' tables are bent too, or they would be the prior and cancel with it.
    bent = [
        replace(c, kinds=c.kinds * [[1.0], [2.0], [0.5]]) for c in blind.components(1.0)
    ]
    frozen["mixture"] = AdaptiveMixture(target.graph, bent)
    vars(learned).update(frozen)

    # The steps come from the models' own sweeps, so their wiring is tested too.
    if state.shared:
        made = [regime_sweep._small, _on_a_large_map(regime_sweep._large)]
    elif sweeps.has_field(target):
        made = [mrfmfm_sweep._field_mixture, mrfmfm_sweep._large_field_mixture]
    else:
        made = [mrfmfm_sweep._mixture]
    births = BirthProposal(rng, blind.target, pilot)
    with patch.object(mrfmfm_sweep, "BirthProposal", lambda *_: births):
        steps = {step.name: step for sweep in made for step in sweep(learned)}
    steps["lasting multipliers"] = Step("", refresh_noise)
    if isinstance(target.partition, MFM) and not state.shared:
        modes = fit_modes(rng, blind.target, pilot)
        steps["mixture jump"] = Step("", partial(mixture_jump, modes))

    def move(name, rng, target, state):
        step = steps[name]
        if not step.needs_outliers:
            return step.move(rng, target, state)
        state, rate = step.move(rng, target, target.draw_outliers(rng, state))
        return target.sum_out_outliers(rng, state), rate

    return lambda name: partial(move, name)


@cache
def exact_draws(model):
    """Return a model's posterior, one exact draw for each chain, and `moves_of` it."""
    rng, regimes = np.random.default_rng(1), "regimes" in model
    n, panel = N, None
    if "panel" in model:  # the last area lacks the last period
        n = N * len(TIMES) - 1
        panel = Panel(*np.divmod(np.arange(n), len(TIMES)), TIMES)
    added = 6 if "gradual" in model else 2 * regimes  # two curves, and any surfaces
    design = np.column_stack([np.ones(n), rng.standard_normal((n, 1 + added))])
    adjacency = sparse.csr_array(adjacency_of(N, EDGES))
    offset = np.log(rng.uniform(2, 9, n) * N / n)
    areas, graph, _ = arrange(
        Areas(
            np.arange(n) + 1.0, np.ones(n, bool), design, offset, adjacency, None, panel
        )
    )
    scale = np.array([[0.6, 0.2], [0, 0.4]])
    prior = MLG(0.0, scale, 1.5, 1.0)
    if added:
        prior = Normal(np.zeros(2 + added), block_diag(scale, 0.3 * np.eye(added)))
    regression = Regression.build(areas, prior)

    partition, values, smoothness, labels = draw_partitions(rng, model, graph)
    effects, drawn = draw_effects(rng, model, graph)
    departures, shared, coefficients = None, {}, regression.prior.draw(rng, (N, CHAINS))
    if added:
        draw = draw_departures if regimes else draw_gradual
        departures, shared, coefficients = draw(rng)
    sizes = tally(labels, N)
    state = State(labels, coefficients, sizes, smoothness, drawn, shared)
    state = state.relabelled(labels, coefficients)

    grid = values if isinstance(partition, Potts) else None
    target = Target(
        regression, graph, partition, effects, grid, departures, 1 + regimes
    )
    likelihood = target.likelihood(state)
    eta = regression.own_linear(state.coefficients, labels) + likelihood.offset
    means = likelihood.draw_means(rng, np.exp(np.minimum(eta, 25)))
    if "outliers" in model:
        odd = draw_outliers(rng, model, graph.rows)
        variance = 1.5 * (1 + drawn.get("gamma_sd", np.zeros(1))[:, None] ** 2) - 1
        wild = np.exp(np.minimum(eta, 25)) * rng.gamma(
            1 / variance, variance, eta.shape
        )
        wild *= draw_scales(rng, eta.shape)
        means = np.choose(odd["kinds"], [means, wild, 0.0])
        means *= (
            np.exp(regression.by_row(odd["area_excess"])) if "area_excess" in odd else 1
        )
        state, target = replace(state, outliers=odd), replace(target, outliers=True)
    counts = rng.poisson(means)
    poisson = Poisson(counts.astype(float), regression.poisson.offset)
    if "censored" in model:
        hidden = (counts >= 1) & (counts <= 3)
        counts = np.where(hidden, 2.0, counts)
        poisson = Censored(
            counts, poisson.offset, hidden, counts - hidden, counts + hidden
        )
    target = replace(target, regression=replace(regression, poisson=poisson))
    state = target.sum_out_outliers(rng, state)
    return target, state, moves_of(rng, target, state)
