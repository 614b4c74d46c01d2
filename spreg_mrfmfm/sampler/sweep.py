"""Which moves make a sweep of the exact sampler, and how often."""

from functools import partial

from .library import Library
from .moves.coefficients import update_coefficients
from .moves.exchange import exchange
from .moves.jump import jump
from .moves.labels import scan_labels
from .moves.smoothness import update_smoothness
from .moves.split_merge import split_merge
from .moves.swendsen_wang import swendsen_wang
from .moves.urn import urn_step
from .target import Step, Target


def exact_steps(target: Target, library: Library | None, rungs: int) -> list[Step]:
    """Without a library, the steps of early warm-up, which has clusters to shed."""
    early = library is None
    # On a tiny map the moves that change the number of clusters are often accepted.
    tiny = target.graph.n <= 20
    # Every sweep redraws all labels: four in five by area, and the fifth by patch.
    steps = [Step("labels", scan_labels, 5, phase) for phase in range(4)]
    steps += [
        Step("swendsen_wang", swendsen_wang, 5, 4),
        Step("split_merge", split_merge, 3 if early or tiny else 16),
        Step("urn", urn_step, 1 if tiny else 6),
    ]
    if library is not None:
        steps.append(
            Step("jump", partial(jump, library), 1 if rungs > 1 or tiny else 3)
        )
    steps.append(Step("coefficients", update_coefficients))
    if target.smoothness_grid is not None:
        move = partial(update_smoothness, target.smoothness_grid)
        steps.append(Step("smoothness", move))
    steps += target.effects.steps(early)
    for parity in range(min(rungs - 1, 2)):
        steps.append(Step("exchange", partial(exchange, rungs, parity)))
    return steps
