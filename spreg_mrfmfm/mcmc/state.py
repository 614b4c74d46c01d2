"""The state of a batch of chains."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.numerics import tally


def widen(coefficients: Array, slots: int) -> Array:
    """Return a copy of ``coefficients`` (cluster, ...) with ``slots`` clusters.

    The first axis is cut, or padded with zeros.
    """
    wide = np.zeros((slots, *coefficients.shape[1:]))
    wide[: len(coefficients)] = coefficients[:slots]
    return wide


@dataclass(frozen=True)
class State:
    """The current values of all parameters, for a batch of chains.

    A chain's t clusters fill its first t slots, and the rest are padding.
    """

    labels: Array  # (chain, area); z
    coefficients: Array  # (slot, chain, coefficient); β in standard coordinates
    sizes: Array  # (slot, chain)
    smoothness: Array  # (chain,); λ
    effects: dict[str, Array]  # The random effects and their parameters: (chain, ...).
    # What the clusters share under a joint prior of their coefficients.
    shared: dict[str, Array] = field(default_factory=dict)
    # The shares of outliers and, while a move needs them, the outliers themselves.
    outliers: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def clusters(self) -> Array:
        """Return each chain's number of clusters, the paper's t."""
        return (self.sizes > 0).sum(0)

    def relabelled(self, labels: Array, coefficients: Array) -> "State":
        """Return the state with new labels and coefficients, and no empty clusters.

        The clusters that have areas are renumbered from 0, in their present order.
        """
        sizes = tally(labels, len(coefficients))
        filled = sizes > 0
        if (filled[1:] > filled[:-1]).any():
            chain = np.arange(len(labels))
            rank = filled.cumsum(0) - 1
            labels = rank.take(labels * len(chain) + chain[:, None])
            order = np.argsort(~filled, axis=0, kind="stable")
            coefficients, sizes = coefficients[order, chain], sizes[order, chain]
        slots = filled.sum(0).max()
        return replace(
            self, labels=labels, coefficients=coefficients[:slots], sizes=sizes[:slots]
        )

    def with_effects(self, **changed: Array) -> "State":
        """Return the state with the named values of its random effects replaced."""
        return replace(self, effects=self.effects | changed)

    def take(self, chains: Array) -> "State":
        """Return the state of the selected ``chains``."""
        sizes = self.sizes[:, chains]
        slots = (sizes > 0).sum(0).max()
        return State(
            self.labels[chains],
            self.coefficients[:slots, chains],
            sizes[:slots],
            self.smoothness[chains],
            {name: value[chains] for name, value in self.effects.items()},
            {name: value[chains] for name, value in self.shared.items()},
            {name: value[chains] for name, value in self.outliers.items()},
        )


def join_named(parts: Sequence[dict[str, Array]], axis: int = 0) -> dict[str, Array]:
    """Return one dictionary in which the arrays of ``parts`` are joined, key by key."""
    return {k: np.concatenate([part[k] for part in parts], axis) for k in parts[0]}


def stack(states: Sequence[State]) -> State:
    """Return one state that holds the chains of all ``states``, in order."""
    slots = max(len(state.sizes) for state in states)
    return State(
        np.concatenate([state.labels for state in states]),
        np.hstack([widen(state.coefficients, slots) for state in states]),
        np.hstack([widen(state.sizes, slots) for state in states]).astype(np.intp),
        np.concatenate([state.smoothness for state in states]),
        join_named([state.effects for state in states]),
        join_named([state.shared for state in states]),
        join_named([state.outliers for state in states]),
    )


def keep_accepted(taken: Array, proposal: State, current: State) -> State:
    """Return ``proposal`` for the chains where it is ``taken``, else ``current``."""
    if taken.all() or not taken.any():
        return proposal if taken[0] else current
    chain = np.arange(len(taken))
    return stack([current, proposal]).take(chain + taken * len(chain))
