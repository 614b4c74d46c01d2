"""The paper's equations, how the default departs from them, and the code for both.

Area i has a count y_i, an exposure E_i and covariates x_i. A partition C puts the n
areas into t clusters. Area i has the label z_i, and cluster c has n_c areas and the
coefficients β_c.

    (1)  y_i  ~  Poisson(E_i exp(x_i' β_{z_i}))
    (2)  β_c  ~  MLG(μ, V, α, κ), independently for each cluster
    (3)  p(C) ∝  V_n(t) · ∏_c γ (γ + 1) ... (γ + n_c - 1) · exp(λ S(C))

Line (1) is the paper's data model, with an exposure added. Line (2) is its multivariate
log-gamma prior. Line (3) is its MRF-MFM prior, with the mixture's weights and its
number of components K integrated out:

- The first two factors are the mixture of finite mixtures (MFM). V_n(t) carries the
  prior of K, and has nothing to do with the matrix V in line (2).
- The last factor is the Markov random field (MRF). S(C) is the number of pairs of
  neighbours that share a cluster, so the smoothness λ rewards contiguous clusters.

If area i is taken out of the partition, line (3) gives the urn of the paper's first
theorem. With t other clusters, and n_ic of the area's neighbours in cluster c,

    P(z_i = c)   ∝  (n_c + γ) exp(λ n_ic),
    P(z_i = new) ∝  γ V_n(t + 1) / V_n(t).

``algorithm1.update_z`` and ``urn.urn_step`` draw labels from this urn.

``paper=True`` fits these three lines. They can explain extra variation in the counts
only by more clusters, so the default keeps line (2), and changes the other two:

    (1') y_i  ~  Poisson(E_i exp(x_i' β_{z_i} + φ_i)), unless y_i is an outlier
    (3') p(C, λ) ∝  p(K = t) · p(λ | t) · t! · exp(λ S(C)) / Z_t(λ)

- φ is a CAR field, like the random effect of the paper's second and fourth scenarios.
  ``likelihood.outliers`` has the law of an outlier.
- Line (3') is line (3) with equal weights (γ → ∞), and with the MRF normalised for each
  K by Z_K(λ). That makes it a Potts prior, and lets λ be learned. Its prior is
  uniform above the phase transition, where the labels begin to form regions.
- It is conditional on every component having more counts than coefficients, so that
  K = t. A few stray areas are then outliers, and never a cluster.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Areas, Array
from ..core.graph import Graph
from ..inputs import Inputs
from ..likelihood.regression import Regression
from ..mcmc.target import Target
from ..spatial.partition_priors import OneCluster, PartitionPrior, Potts, Regions
from ..spatial.potts_table import PottsTable
from .options import MRFMFMOptions
from .priors import MFM, MLG

# These are the values of λ that "auto" tries, as shares of the largest. They are closer
# together near 0, where the partition changes fastest.
_GRID = np.array([0.0, 0.04, 0.08, 0.15, 0.25, 0.4, 0.65, 1.0])
_LEARNED_GRID = 121  # The number of values in λ's uniform prior, when λ is sampled.


def smoothness_values(options: MRFMFMOptions, graph: Graph) -> Array:
    """Return the values of the smoothness λ to try, in rising order.

    If λ is sampled, the values are the grid of its uniform prior.
    """
    if not isinstance(options.smoothness, str):
        return np.asarray(options.smoothness)
    if options.learns:
        return np.unique(np.linspace(0.0, graph.top_smoothness, _LEARNED_GRID))
    return np.unique([float(f"{v:.3g}") for v in _GRID * graph.top_smoothness])


def build_model(
    options: MRFMFMOptions, inputs: Inputs, arranged: Areas, graph: Graph, prior: MLG
) -> Target:
    """Return the posterior of the model, in the form that the moves sample.

    ``arranged`` and ``graph`` have the data in the sampler's order.
    """
    # Lines (1) and (2): the Poisson likelihood, and the prior of each β_c.
    regression = Regression.build(arranged, prior)

    # Line (3). The partition prior holds its first two factors. Each chain carries its
    # own λ, and the moves apply exp(λ S(C)) with the neighbours in ``graph``.
    partition: PartitionPrior = MFM(graph.n, float(options.gamma), options.k_prior)

    # Line (3'), with or without its condition.
    values = smoothness_values(options, graph)
    if options.partition_prior == "potts":
        potts = PottsTable(inputs.areas.adjacency), options.k_prior, values
        smallest = options.smallest(inputs)
        partition = (
            Regions(*potts, smallest, options.learns) if smallest else Potts(*potts)
        )

    return Target(
        regression,
        graph,
        partition,
        options.effects(graph),  # These and the outliers make line (1').
        smoothness_grid=values if options.learns else None,
        fewest=int(options.k_prior.support()[0]) if options.regional else 1,
        outliers=bool(options.outliers),
    )


def held_to(target: Target, clusters: int) -> Target:
    """Return the posterior ``target``, given that K and t both equal ``clusters``."""
    from scipy import stats

    old, exactly = target.partition, stats.randint(clusters, clusters + 1)
    partition: PartitionPrior
    if clusters == 1:
        partition = OneCluster()
    elif isinstance(old, Regions):
        partition = Regions(old.table, exactly, old.values, old.smallest, old.learned)
    elif isinstance(old, Potts):
        partition = Potts(old.table, exactly, old.values)
    else:
        partition = MFM(target.graph.n, old.gamma, exactly)
    return replace(target, partition=partition, fewest=clusters, most=clusters)
