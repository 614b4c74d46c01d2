"""Simulated counts on a square lattice of any size, with up to three clear clusters."""

import numpy as np
import pandas as pd
from libpysal.weights import lat2SW
from scipy.fft import idctn

# Each cluster's constant and two slopes, by what differs between the clusters.
COEFFICIENTS = {
    "both": [[0.0, 0.2, -0.2], [0.5, 0.7, -0.2], [-0.4, -0.3, 0.2]],
    "slopes": [[0.0, 0.2, -0.2], [0.0, 0.8, -0.2], [0.0, -0.4, -0.2]],
    "levels": [[0.0, 0.2, -0.2], [0.8, 0.2, -0.2], [-0.8, 0.2, -0.2]],
}


def _leroux(rng, side, dependence):
    """Draw a standardised Leroux field, whose eigenvectors on a lattice are cosines."""
    values = 2.0 - 2.0 * np.cos(np.pi * np.arange(side) / side)
    precision = dependence * np.add.outer(values, values) + 1.0 - dependence
    field = idctn(rng.standard_normal((side, side)) / np.sqrt(precision), norm="ortho")
    return (field.ravel() - field.mean()) / field.std()


def clustered_lattice(side, clusters, seed, differ="both"):
    """Return the arguments that fit a lattice of ``side`` by ``side`` areas.

    Cluster 1 lies in two pieces, at opposite ends of a random direction. Cluster 2 is a
    disc between them. The first covariate is smooth and the second is not. A smooth
    field has an sd of 0.2, and the median expected count is 30.
    """
    rng, n = np.random.default_rng([5, side, seed]), side * side
    places = np.column_stack(np.divmod(np.arange(n), side)) / side - 0.5
    angle = rng.uniform(0.0, np.pi)
    along = np.abs(places @ [np.cos(angle), np.sin(angle)])
    truth = 1 * (along > np.quantile(along, 0.65)) * (clusters > 1)
    if clusters > 2:
        truth[np.hypot(*(places - rng.uniform(-0.05, 0.05, 2)).T) < 0.23] = 2
    x = np.column_stack([np.ones(n), _leroux(rng, side, 0.9), rng.standard_normal(n)])
    eta = np.vecdot(x, np.array(COEFFICIENTS[differ])[truth])
    eta += 0.2 * _leroux(rng, side, 0.99)
    expected = 30 * rng.lognormal(0, 0.5, n)
    data = pd.DataFrame(x[:, 1:], columns=["x1", "x2"]).assign(
        e=expected, y=rng.poisson(expected * np.exp(eta)), true_cluster=truth
    )
    w = lat2SW(side, side, "rook")
    return {"y": "y", "x": ["x1", "x2"], "w": w, "data": data, "exposure": "e"}
