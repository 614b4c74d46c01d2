"""What weighing or racing the regime model's hypotheses ends in."""

from typing import NamedTuple

from ..posterior.hypotheses import Finding, Hypotheses
from ..posterior.regimes import Raced
from ..posterior.run import Run


class Outcome(NamedTuple):
    finding: Finding
    run: Run  # that is reported
    regimes: Run | None = None  # the best with regimes
    gradual: Run | None = None  # one with draws of gradual change
    hypotheses: Hypotheses | None = None
    race: tuple[Raced, ...] = ()
