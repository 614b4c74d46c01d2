"""Functions that test a summary's sentences on evidence of a chosen strength."""

from copy import copy
from dataclasses import replace

import numpy as np

from spreg_mrfmfm.regimes import sentences
from spreg_mrfmfm.regimes.bayes_factors import Hypotheses, Odds


def trusted(record, **fields):
    """Return a copy of a short fit's ``record`` that counts as converged.

    Only a fit that has converged says how strong its evidence is.
    """
    return replace(record, faults=(), doubts=(), **fields)


def shown(model, record, latex=False):
    """Return a copy of ``model`` whose attributes and summary come from ``record``."""
    model = copy(model)
    model._set_attributes(record, latex)
    return model


def weighed(record, factor, gradual=None, bounded=False, **fields):
    """Return a `trusted` copy of ``record`` with the given evidence and its finding.

    ``factor`` is the Bayes factor of regimes, and ``gradual`` is the probability of
    gradual change given that there are no regimes.
    """
    found = Hypotheses(Odds(np.log(factor), 0.05, 100.0, bounded), gradual, 0.02)
    return trusted(record, hypotheses=found, finding=found.finding, **fields)


def head(record):
    """Return the paragraphs that open the summary of ``record``, as one string."""
    return " ".join(text for rule in sentences.ANSWER for text in rule(record))
