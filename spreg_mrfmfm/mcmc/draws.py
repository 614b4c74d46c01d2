"""The stored draws of a run, and ways to select, reshape and join them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from .state import State, join_named
from .target import Target


@dataclass(frozen=True)
class Draws:
    """The stored draws of all parameters.

    Every array starts with the axes (chain, draw), or with (draw,) alone after
    ``pooled``.
    """

    labels: Array  # (..., area), in the smallest integer type that holds them
    coefficients: Array  # (..., slot, coefficient), in standard coordinates
    sizes: Array  # (..., slot)
    smoothness: Array
    log_likelihood: Array
    agreement: Array  # S(C)
    effects: dict[str, Array]
    shared: dict[str, Array]
    outliers: dict[str, Array]

    @classmethod
    def of_state(cls, target: Target, state: State) -> "Draws":
        """Return the state as one draw of each chain."""
        effects = state.effects.items()
        draw = cls(
            state.labels.astype(np.min_scalar_type(len(state.sizes))),
            state.coefficients.transpose(1, 0, 2),
            state.sizes.T,
            state.smoothness,
            target.log_likelihood(state),
            target.graph.agreement(state.labels),
            {k: v.astype(np.float32) if v.ndim > 1 else v for k, v in effects},
            state.shared,
            state.outliers,
        )
        return draw.map(lambda values: values[:, None])

    @property
    def clusters(self) -> Array:
        """Return the number of clusters in each draw."""
        return (self.sizes > 0).sum(-1)

    def map(self, change: Callable[[Array], Array]) -> "Draws":
        """Return the draws with ``change`` applied to every array."""

        def changed(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: change(each) for name, each in value.items()}
            return change(value)

        return Draws(*map(changed, vars(self).values()))

    def select(self, index: Array | slice | tuple[slice, slice]) -> "Draws":
        """Return a copy of the draws at ``index``, which indexes the leading axes."""
        # A slice is copied, whereas an array of positions has made its copy already.
        chosen = self.map(lambda values: np.require(values[index], None, ["C", "O"]))
        return chosen._with_slots(int(chosen.clusters.max(initial=1)))

    def pooled(self) -> "Draws":
        """Return the draws of all chains along one axis, one chain after another."""
        return self.map(lambda values: values.reshape(-1, *values.shape[2:]))

    def folded(self, forks: int) -> "Draws":
        """Return the draws with every ``forks`` consecutive chains joined into one.

        The chains must have an even length. All their first halves come before their
        second halves, so split R-hat still compares early draws with late ones. Between
        chains it is a variant of the nested R-hat of Margossian and others (2024).
        """
        return self._regrouped(forks, 2, len(self.labels) // forks)

    def unfolded(self, forks: int) -> "Draws":
        """Return the draws with each chain split into its ``forks``; undo `folded`."""
        return self._regrouped(2, forks, len(self.labels) * forks)

    def _regrouped(self, outer: int, inner: int, chains: int) -> "Draws":
        """Return the draws rearranged into this number of ``chains``.

        Each group of draws is cut into ``outer`` by ``inner`` pieces, and those two
        axes are swapped.
        """
        if chains == len(self.labels):
            return self

        def regroup(values: Array) -> Array:
            rest, fewer = values.shape[2:], min(chains, len(values))
            total = values.shape[0] * values.shape[1]
            pieces = fewer, outer, inner, total // (fewer * outer * inner), *rest
            swapped = values.reshape(pieces).swapaxes(1, 2)
            return swapped.reshape(chains, total // chains, *rest)

        return self.map(regroup)

    def spaced_positions(self, most: int) -> Array:
        """Return the positions of at most ``most`` evenly spaced pooled draws."""
        count = min(len(self.labels), most)
        return np.arange(count) * len(self.labels) // count

    def spaced(self, most: int) -> "Draws":
        """Return at most ``most`` of the pooled draws, evenly spaced."""
        fits = len(self.labels) <= most
        return self if fits else self.select(self.spaced_positions(most))

    def as_state(self) -> State:
        """Return the pooled draws as a state with one chain for each draw."""
        return State(
            self.labels.astype(np.intp),
            self.coefficients.transpose(1, 0, 2),
            self.sizes.T,
            self.smoothness,
            {name: value.astype(float) for name, value in self.effects.items()},
            self.shared,
            self.outliers,
        )

    def last(self) -> State:
        """Return the state in which the chains ended."""
        return self.select(np.s_[:, -1:]).pooled().as_state()

    def _with_slots(self, slots: int) -> "Draws":
        """Return the draws with their cluster axis padded or cut to ``slots``."""
        if slots == self.sizes.shape[-1]:
            return self
        lead, kept = self.sizes.shape[:-1], min(slots, self.sizes.shape[-1])
        sizes = np.zeros((*lead, slots), self.sizes.dtype)
        coefficients = np.zeros((*lead, slots, self.coefficients.shape[-1]))
        sizes[..., :kept] = self.sizes[..., :kept]
        coefficients[..., :kept, :] = self.coefficients[..., :kept, :]
        return replace(self, coefficients=coefficients, sizes=sizes)


def join(parts: Sequence[Draws], axis: int) -> Draws:
    """Return ``parts`` joined along the chains (axis 0) or the draws (axis 1)."""
    if len(parts) == 1:
        return parts[0]
    slots = max(part.sizes.shape[-1] for part in parts)
    wide = [vars(part._with_slots(slots)).values() for part in parts]

    def joined(same: tuple[Any, ...]) -> Any:
        return (join_named if isinstance(same[0], dict) else np.concatenate)(same, axis)

    return Draws(*map(joined, zip(*wide, strict=True)))
