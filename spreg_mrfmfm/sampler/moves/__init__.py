"""One module for each move. Each leaves the target invariant on its own.

A move's docstring gives its proposal and its acceptance ratio. It is accepted with the
probability min(1, ratio).
"""

from . import convolution, leroux  # noqa: F401  (they register their fields' updates)
