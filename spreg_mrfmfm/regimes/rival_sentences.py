"""The paragraph that a comparison of models adds for a fit of the regime model."""

from collections.abc import Iterator, Mapping

from ..mcmc.gap import Gap
from ..results.fit import Fit
from ..results.phrases import listed, quoted
from .record import Regimes

NO_REGIMES = "no regimes"  # This model's name in a comparison, with constant slopes.


def _gain(gap: Gap) -> str:
    """Return a difference in elpd_loo as a phrase that says whether it is clear.

    An example is 'gain of 9.0 (paired S.E. 3.0, so clear)'.
    """
    clarity = "clear" if gap.clear else "not clear"
    return (
        f"{'gain' if gap.size >= 0 else 'loss'} of {abs(gap.size):.1f} (paired S.E. "
        f"{gap.error:.1f}, so {clarity})"
    )


def on_rivals(fit: Regimes, rivals: Mapping[str, Fit], name: str) -> Iterator[str]:
    """Yield a paragraph on how much the varying effects add to the fit's elpd_loo.

    ``rivals`` holds the other fits in a comparison, and ``name`` is this fit's name in
    it.
    """
    if (plain := rivals.get(NO_REGIMES)) is None or name == NO_REGIMES:
        return
    if plain is fit:
        yield f"{quoted(NO_REGIMES)} is {name} itself, which has constant slopes."
        return
    varying = "regimes or gradual change" if fit.allows_gradual else "regimes"
    gain = _gain(Gap.between(fit.scores, plain.scores))
    text = (
        f"{quoted(NO_REGIMES)} is the regime model with constant slopes. Against it, "
        f"allowing for {varying} brings a {gain}."
    )
    if "car" in rivals:
        extras = ["bends", "products"] * bool(len(fit.curves))
        extras += ["outliers"] * (fit.prob_outlier is not None)
        rest = f", with its {listed(extras)}," if extras else ""
        gain = _gain(Gap.between(plain.scores, rivals["car"].scores))
        text += f" Against car, the rest of the model{rest} brings a {gain}."
    yield text
