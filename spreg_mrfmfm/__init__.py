"""Bayesian spatially clustered Poisson regression for PySAL."""

from importlib.metadata import version

from . import baselines, simulate
from .inputs import InputWarning
from .model import MRFMFMPoisson
from .posterior.diagnostics import ConvergenceWarning
from .priors.mlg import MLG
from .report.results import CredibleBall

__version__ = version("spreg_mrfmfm")
__all__ = [
    "MLG",
    "ConvergenceWarning",
    "CredibleBall",
    "InputWarning",
    "MRFMFMPoisson",
    "baselines",
    "simulate",
]
