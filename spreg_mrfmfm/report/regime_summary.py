"""The sections and the advice of the regime model's summary, in their order."""

from . import advice, finding, gradual, outliers, race, regimes, summary

SECTIONS = (
    finding.tabulated,
    race.tabulated,
    regimes.coefficients,
    gradual.tabulated,
    regimes.choices,
    regimes.curves,
    outliers.tabulated,
    regimes.number,
    summary.learned,
    summary.convergence,
    summary.moves,
    summary.checks,
    summary.residuals,
)
RULES = (
    advice.on_convergence,
    race.on_given_up,
    advice.on_acceptance,
    advice.on_periods,
    advice.on_lasting_differences,
    advice.on_dispersion,
    advice.on_residual_pattern,
    regimes.on_number,
    advice.on_pareto_k,
)
