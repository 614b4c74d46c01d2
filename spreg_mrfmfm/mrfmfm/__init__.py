"""The model of Zhao, Yang, Dey and Hu (2023), and the default that builds on it.

To follow the paper, read these modules in order:

``model``
    The paper's equations, the default's departures from them, and the code for both.
``priors``
    The multivariate log-gamma prior, and the mixture of finite mixtures with V_n(t).
``algorithm1``
    The paper's Algorithm 1, whose step for the labels is the urn of its first theorem.
    It runs only with ``sampler="published"``.
``sweep``
    The moves of an exact fit, in the order in which they run. They are in ``urn``,
    ``birth_death``, ``split_merge``, ``mixture_jump`` and ``coefficient_moves``. Those
    that `RegimePoisson` uses too are in ``mcmc``.
``tuning``
    How the paper's model chooses the smoothness λ.

``search`` finds the default's number of clusters. The public class is in ``estimator``,
and its arguments are checked in ``options``. ``car_check`` compares a fit with CAR,
``record`` holds the results, and ``printout`` writes the summary. The contributors'
page has a glossary.
"""
