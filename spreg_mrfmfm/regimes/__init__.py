"""This project's own model, which `RegimePoisson` fits.

It weighs three hypotheses about the slopes: that they are constant, that they change
gradually over the map, or that they differ between regimes.

``priors``, ``departures``, ``gradual``
    The parts of the model, besides the bends and products of ``likelihood.curves``.
``sweep``, ``coefficient_moves``, ``label_moves``
    The sampler.
``hypothesis_runs``, ``fitting``
    The runs for the hypotheses, and how they are combined into one fit.
``bayes_factors``, ``influence``
    The evidence for each hypothesis, and each area's part in it.
``estimator``, ``record``, ``sentences``, ``curve_sentences``, ``summary_tables``,
``finding_plots``
    The public class and its results.
"""
