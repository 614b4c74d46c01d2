"""What a summary says of the number of clusters, and of a map that is in doubt."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..inputs import few, plural
from ..mcmc.gap import LEAST_GAIN, RULE, Gap
from ..mcmc.partitions import adjusted_rand, rematched_modal
from .fit import Clustered
from .phrases import listed, probability
from .text_layout import paragraph, section, table

_WORDS = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
]
SAME_MAP = 0.7  # Two maps differ if their adjusted Rand index is lower than this.


def spelled(fit: Clustered, numbers: Sequence[int]) -> str:
    """Return text such as "two or three clusters"."""
    *rest, last = (_WORDS[k] if k < len(_WORDS) else str(k) for k in numbers)
    words = " or ".join(filter(None, [", ".join(rest), last]))
    return f"{words} {fit.group}{'s' * (numbers[-1] > 1)}"


def how_many(fit: Clustered) -> str:
    """Return a sentence on which numbers of clusters the data allow, and how surely."""
    numbers, chances = fit.plausible, fit.posterior.n_clusters
    words = spelled(fit, numbers)
    if fit.selection and fit.selection.failed:
        return f"There may be {words}, and the scores favour more than are reported."
    if fit.selection and len(numbers) > 1:
        return (
            f"There may be {words}, which predict left-out counts about equally well. "
            "A larger number is reported only if it is clearly better."
        )
    if fit.selection and fit.selection.abandoned:
        return (
            "Chains that were free to change the number ruled out fewer, and every "
            "larger number that was tried is clearly worse."
        )
    if fit.selection:
        return "Every other number that was tried is clearly worse."
    if fit.run.target.fewest == fit.run.target.most:
        return f"The fit was held to {words}."
    if not fit.converged:
        return f"How probable that number of {fit.group}s is has not been measured."
    each = [probability(chances[k] if k < len(chances) else 0.0) for k in numbers]
    if len(each) == 1:
        return f"The probability of exactly {words} is {each[0]}."
    return f"There may be {words}, with probabilities of {listed(each, len(each))}."


def on_given_up(fit: Clustered) -> Iterator[str]:
    """Yield the paragraph that must come first if a better model did not converge."""
    if fit.selection is None or not (lost := fit.selection.given_up):
        return
    reported = fit.selection.reported
    gain = max(Gap.between(each.scores, reported.scores).size for each in lost)
    yield (
        f"A simpler model is reported than the data call for. The model"
        f"{'s' * (len(lost) > 1)} with {listed([each.name for each in lost], 9)} "
        f"predicted clearly better, by {'up to ' * (len(lost) > 1)}{gain:.0f} in "
        "elpd_loo, but the chains from independent starts did not converge. So the "
        f"map is in doubt, and the model with {reported.name} is reported instead."
    )


def on_seeing_more(fit: Clustered) -> Iterator[str]:
    """Yield advice on how to look at a model that was given up."""
    if fit.selection and (lost := fit.selection.given_up) and lost[-1].clusters > 1:
        yield (
            "Treat the reported model as provisional. To see which areas are in doubt, "
            f"fit again with n_clusters={lost[-1].clusters} and call plot_certainty(). "
            "If that fit does not converge, its advice says how to run it for longer."
        )


def on_doubtful_map(fit: Clustered) -> Iterator[str]:
    """Yield a paragraph if the chains, which start independently, give other maps."""
    if len(fit.betas) == 1:
        return
    posterior, firsts = fit.posterior, fit.inputs.areas.firsts
    reported, run = (
        posterior.arranged(posterior.clusters),
        next(iter(fit.runs.values())),
    )
    maps = np.array([rematched_modal(own, reported) for own in run.draws.labels])
    least = min((adjusted_rand(*pair) for pair in combinations(maps, 2)), default=1.0)
    if least < SAME_MAP:
        rows = firsts[(maps != reported).any(0)[posterior.homes[firsts]]]
        rows = rows[np.argsort(posterior.certainty[rows], kind="stable")]
        yield (
            "The map is in doubt: independent starts give different maps, with an "
            f"adjusted Rand index as low as {least:.2f}. They disagree on "
            f"{plural(len(rows), 'area')} ({few(fit.inputs.names[rows])}), which "
            "plot_certainty() shows."
        )


def compared(fit: Clustered, latex: bool) -> list[str]:
    """Return the table and the rule by which elpd_loo chose the model, if it did."""
    if (selection := fit.selection) is None:
        return []
    rows = []
    for j, each in enumerate(selection.candidates):
        gap = Gap.between(each.scores, selection.best.scores)
        name = "* " * (each is selection.reported) + each.name
        name += " (given up)" * (j in selection.failed)
        later = j > min(selection.failed, default=j) and j not in selection.failed
        name += " (set aside)" * (later and each.complete)
        name += " (ruled out)" * (j < selection.abandoned)
        name += " (incomplete)" * (not each.complete)
        rows.append(
            (name, each.scores.elpd_loo, gap.size, gap.error, selection.noise(each))
        )
    text = (
        f"The chains cannot cross between numbers of {fit.group}s on this map, so each "
        "model had its own run and has no probability. The score elpd_loo measures how "
        "well each count is predicted from the others. The differences are from the "
        f"best usable model, the one with {selection.best.name}. {RULE} The run error "
        "is the Monte Carlo error of a difference. The reported model is the simplest "
        "that the best does not clearly beat once twice that error is taken off its "
        "lead. A number is plausible if it survives when four times the error is taken "
        f"off, since another seed might then report it. {fit.group.title()}s are "
        f"added until elpd_loo rises by {LEAST_GAIN:.0f} points or less."
    )
    if selection.failed:
        text += (
            " A model that did not converge is given up, and any larger one is set "
            "aside with it."
        )
    if not all(each.complete for each in selection.candidates):
        text += (
            f" A model is incomplete, and cannot be the best, if one of its "
            f"{fit.group}s holds only stray areas that have no place on its map."
        )
    if selection.abandoned:
        text += (
            " A number is ruled out if, in a first run that let the number vary, every "
            "chain left it and none came back."
        )
    heads = ["Model", "elpd_loo", "Difference", "Paired S.E.", "Run error"]
    lines = section("MODELS COMPARED (* is reported)")
    return lines + table(heads, rows, 1, first=26, latex=latex) + paragraph(text)
