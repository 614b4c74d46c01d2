"""Describe a comparison of models in words, in tables and in plots."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inputs import Inputs, few, plural
from ..mcmc.gap import LEAST_GAIN, RULE, Gap
from ..results import summary, text_layout
from ..results.canvas import Style, as_text, map_axes, new_axes
from ..results.fit import Fit
from ..results.phrases import listed, quoted
from ..results.plots import shaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_JUMP = 8.0  # A bar that is so many times longer than the next one is cut off.
_BASELINES = (
    *("glm", "no regimes", "mrfmfm", "paper", "mfm"),
    *("car", "bym", "lgp", "svc", "gwr"),
)
_TITLE = "MODEL COMPARISON BY LEAVE-ONE-OUT PREDICTION"
_RANKING = ["elpd_loo", "se", "elpd_diff", "diff_se"]
_HEADS = ["Model", "elpd_loo", "S.E.", "Difference", "Paired S.E."]


def _strength(gap: Gap) -> str:
    """Return a sentence that says whether chance could explain ``gap``."""
    error = f"its standard error ({gap.error:.1f})"
    if gap.clear:
        return f"That is over twice {error}, so it is a clear difference."
    if abs(gap.size) <= LEAST_GAIN:
        return f"A gap of up to {LEAST_GAIN:.0f} is negligible, so treat them as tied."
    if abs(gap.size) > gap.error:
        return f"That is less than twice {error}, so it may well be chance."
    return f"That is within {error}, so treat them as tied."


def _apart(inputs: Inputs, gap: Gap, best: str, other: str) -> str:
    """Return sentences on the few areas that make most of a gap, and on the rest."""
    rest, count = gap.rest, len(gap.few)
    share = f"{1 - rest.size / gap.size:.0%}" if rest.size > 0 else "all"
    return (
        f"{plural(count, inputs.unit)} ({few(inputs.row_names[gap.few])}) "
        f"{'makes' if count == 1 else 'make'} {share} of {best}'s lead of "
        f"{gap.size:.1f} over {other}. In the other {inputs.unit}s "
        f"{best if rest.size >= 0 else other} is ahead by {abs(rest.size):.1f}, with "
        f"a standard error of {rest.error:.1f}."
    )


def verdict(fits: Mapping[Any, Fit], key: Any) -> list[str]:
    """Return paragraphs that say which model scores highest, and how sure that is.

    ``fits`` lists the best model first. The first sentence compares the model ``key``
    with the best of the others.
    """
    models, ours = {quoted(name): fit for name, fit in fits.items()}, quoted(key)
    rivals = [name for name, model in models.items() if model is not models[ours]]
    if not rivals:
        return ["No other model could be fitted, so there is nothing to compare."]
    best = next(iter(models))
    other = rivals[0] if best == ours else ours
    names = [name for name in dict.fromkeys([other, *rivals]) if name != best]
    gaps = {
        name: Gap.between(models[best].scores, models[name].scores) for name in names
    }
    baseline = best != ours and best.strip('"') in _BASELINES
    lead = f"{'The baseline ' * baseline}{best} has the highest elpd_loo"
    text = f"{lead}, ahead of {other} by {gaps[other].size:.1f}."
    text += f" {_strength(gaps[other])}"
    rest = names[1:]
    if far := [name for name in rest if gaps[name].wins]:
        text += f" {best} is clearly ahead of {listed(far, len(far))}."
    if near := [name for name in rest if name not in far]:
        text += f" {best}'s lead over {listed(near, len(near))} may be chance."
    uneven = {name: gap for name, gap in gaps.items() if len(gap.few)}
    return [text, *(_apart(fits[key].inputs, v, best, k) for k, v in uneven.items())]


def _doubts(table: pd.DataFrame, fits: Mapping[Any, Fit]) -> Iterator[str]:
    """Yield a sentence on each model that failed, or whose score is unreliable."""
    for key, row in table.iterrows():
        name = quoted(key)
        if key not in fits:
            yield f"{name} was not fitted. {row['note']}"
        elif row["note"]:
            yield f"{name} did not converge, so its row may change with the seed."
        if row["bad_k"] > 0:
            yield (
                f"The elpd_loo of {name} may be too high, because it is unreliable for "
                f"{plural(int(row['bad_k']), fits[key].inputs.unit)} with a strong "
                f"influence on the fit (Pareto k above {fits[key].scores.good_k:.2g})."
            )


def _notes(fits: Mapping[Any, Fit], ours: Any) -> Iterator[str]:
    """Yield the notes that explain the scores in a comparison's summary."""
    yield (
        "elpd_loo sums the log probability of each count given all the others; higher "
        "is better. LPML, WAIC and RMSE use each area's own count, so they cannot rank "
        "different kinds of model. Moran's I measures the residuals' spatial pattern."
    )
    yield RULE
    if ours != "mfm" and fits.get("mfm") is fits[ours]:
        yield f"mfm is {ours} itself, because that fit already has a smoothness of 0."
    if "gwr" in fits:
        yield (
            "The score of gwr ignores the uncertainty of its coefficients, and its "
            "bandwidth was chosen on the same counts that it predicts."
        )
    if "svc" in fits:
        yield "The score of svc rests on a normal approximation to its posterior."


def summarise(
    table: pd.DataFrame, fits: dict[Any, Fit], ours: Any, texts: list[str], latex: bool
) -> str:
    """Return a comparison's printed summary, with the paragraphs ``texts`` in it."""

    def part(columns: list[str], heads: list[str], decimals: list[int]) -> list[str]:
        """Return the lines of a table of these ``columns``, under these ``heads``."""
        rows = table[columns].rename(index=str).itertuples()
        return text_layout.table(heads, rows, [0, *decimals], first=14, latex=latex)

    others = ["lpml", "waic", "rmse", "moran_i", "seconds"]
    heads = ["Model", "LPML", "WAIC", "RMSE", "Moran's I", "Seconds"]
    notes = [*_doubts(table, fits), *_notes(fits, ours)]
    lines = [
        *text_layout.opening(_TITLE),
        *text_layout.facts(*summary.data_facts(fits[ours].inputs)),
        "",
        text_layout.RULE,
        *part(_RANKING, _HEADS, [1, 1, 1, 1]),
        *[v for text in texts for v in ("", *text_layout.paragraph(text))][1:],
        *text_layout.section("OTHER MEASURES"),
        *part(others, heads, [1, 1, 3, 3, 1]),
    ]
    if table["agreement"].count() > 1:
        lines += text_layout.section("CLUSTERS")
        heads = ["Model", "Clusters", "Agreement"]
        lines += part(["n_clusters", "agreement"], heads, [0, 2])
        notes.append(
            "Agreement is the adjusted Rand index with the first clustered model that "
            "was passed. It is 1 for the same clusters, and near 0 for unrelated ones."
        )
    return text_layout.report([*lines, *text_layout.bullets("NOTES", notes)], latex)


def as_html(table: pd.DataFrame, fits: Mapping[Any, Fit], texts: list[str]) -> str:
    """Return a comparison as HTML: its ranking, ``texts`` and any warnings."""
    rows = table[_RANKING].rename(index=str).itertuples()
    paragraphs = [summary.tag("p", text) for text in (*texts, *_doubts(table, fits))]
    return summary.page(_TITLE, summary.html_table(_HEADS, rows, 1), *paragraphs)


def ranking(notes: pd.Series, fits: Mapping[Any, Fit], ours: Any, ax: Any) -> "Axes":
    """Plot how far each model's score is behind the best, and return the axes.

    ``notes`` is the table's column of that name. ``fits`` lists the best model first,
    and the model ``ours`` is drawn in red.
    """
    (ax,) = new_axes(ax, 1, (6.4, 1.4 + 0.5 * len(notes)))
    best = next(iter(fits.values()))
    gaps = {name: Gap.between(best.scores, fit.scores) for name, fit in fits.items()}
    # The axis stops before any bar so long that the shorter ones could not be read.
    bars = np.sort([gap.size + 2 * gap.error for gap in gaps.values()])
    bars = bars[bars > 0]
    jumps = np.flatnonzero(bars[1:] > _JUMP * np.maximum(bars[:-1], LEAST_GAIN))
    reach = float(bars[jumps[0]] if len(jumps) else bars.max(initial=1.0))
    left, right = -1.08 * reach, 0.05 * reach
    ax.axvline(0.0, color="0.6", linestyle=":")
    for row, (name, gap) in enumerate(gaps.items()):
        colour, words = "C3" if name == ours else "C0", []
        if -gap.size < left:
            ax.plot(left, row, "<", color=colour, clip_on=False, zorder=3)
            words.append(f"−{gap.size:,.0f} ± {gap.error:,.0f}")
        else:
            halves = np.array([2.0, 1.0]) * gap.error
            ends = -gap.size - halves, -gap.size + halves
            ax.hlines([row, row], *ends, color=colour, linewidth=[1.0, 3.0])
            ax.plot(-gap.size, row, "o", color=colour)
            right = np.fmax(right, min(ends[1][0] + 0.05 * reach, reach))
        if len(gap.few):
            rest = f"{-gap.rest.size:,.0f} ± {gap.rest.error:,.0f}".replace("-", "−")
            words.append(f"{rest} without {plural(len(gap.few), 'area')}")
        beside = {"xytext": (8, 0 if -gap.size < left else 8), "va": "center"}
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
        text = ax.annotate("; ".join(words), (left, row), **beside | style)
        text.set_in_layout(False)
    labels = [
        f"{name}\n(not {'converged' if name in fits else 'fitted'})" if note else name
        for name, note in notes.items()
    ]
    ax.set_yticks(range(len(notes)), [as_text(v) for v in labels], fontsize="small")
    ax.set(xlim=(left, right), ylim=(len(notes) - 0.5, -0.5))
    ax.locator_params("x", nbins=5)
    ax.set_xlabel("elpd_loo minus the best, ± 1 and 2 s.e.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def advantage(
    fits: Mapping[str, Fit], one: str, other: str, ax: Any, style: Style
) -> "Axes":
    """Map the score of ``one`` minus that of ``other`` by area; return the axes."""
    from matplotlib.colors import Normalize

    frame, (ax,), style = map_axes(fits[one], ax, style)
    terms = Gap.between(fits[one].scores, fits[other].scores).terms
    owners, scored = fits[one].inputs.areas.owners, ~np.isnan(terms)
    totals = np.bincount(owners, np.nan_to_num(terms))  # This sums over any periods.
    terms = np.where(np.bincount(owners, scored) > 0, totals, np.nan)
    # A few areas' gaps can be thousands of times the rest, so the scale ignores them.
    reach = max(np.nanquantile(np.abs(terms), 0.95), 0.01)
    one, other = quoted(one), quoted(other)
    side = "Green" if style.cmap is None else "Positive"
    title = f"Log score of {one} minus {other}\n{side} where {one} predicts better"
    shaded(frame, ax, style.over("BrBG"), title, terms, Normalize(-reach, reach))
    return ax
