"""The record of a fit of `MRFMFMPoisson`."""

from dataclasses import dataclass
from functools import cached_property

from scipy.special import polygamma

from ..core.arrays import Array
from ..results.fit import Clustered
from .car_check import Rival
from .priors import MLG

_ALMOST_PRIOR = 0.7  # The posterior sd of a coefficient, as a share of its prior sd.


@dataclass(frozen=True, kw_only=True)
class MRFMFMFit(Clustered):
    """The record of a fit of the default model, or of the paper's."""

    prior: MLG
    estimate: str  # The name of the point estimate that is reported.
    # A string says why no check was made, and None that none was needed.
    rival: Rival | str | None = None
    # The values of λ that nearly tied with the chosen one, and gave other clusters.
    close_rivals: tuple[float, ...] = ()
    # The number of clusters that were found, if a curved effect explained them away.
    withdrawn: int = 0

    @property
    def most_scored(self) -> int:
        """Return the largest number that elpd_loo judged, or 0 if it judged none."""
        return self.withdrawn or super().most_scored

    @property
    def has_field(self) -> bool:
        """Return whether the model has a CAR field, as the default does."""
        return "field" in self.posterior.draws.effects

    @property
    def winner(self) -> str | None:
        """Return the winner of the check against CAR, or None if there was none."""
        rival = self.rival
        return rival.check(self.scores).winner if isinstance(rival, Rival) else None

    def partition(self, loss: str) -> Array:
        """Return each row's cluster in the point estimate that ``loss`` names."""
        return (
            self.posterior.clusters
            if loss == self.estimate
            else super().partition(loss)
        )

    @property
    def next_step(self) -> str:
        """Return the advice to give if CAR predicts better, and otherwise ""."""
        if self.winner != "car":
            return ""
        if self.withdrawn:
            return (
                "Fit the formula with the curve before you report anything. That fit "
                "also finds any clusters that the curve does not explain."
            )
        if len(self.betas) == 1:
            return (
                "Because CAR predicts better, report its estimates in place of these. "
                'model.compare("car").models["car"] returns that fit.'
            )
        text = "Because CAR predicts better, do not report these clusters as a finding."
        return text + (not self.has_field) * (
            " Fit the default model to the same data: it allows for smooth variation "
            "and overdispersion, and then finds any clusters that remain."
        )

    @property
    def risk_warning(self) -> str:
        """Return the warning for ``risk()`` if CAR predicts better, or else ""."""
        if self.winner != "car" or self.has_field:
            return ""
        return (
            "A model without clusters (CAR) predicts these counts better, so these "
            "intervals are too narrow, and the exceedance probabilities too extreme. "
            'For CAR\'s risks, call model.compare("car").models["car"].risk().'
        )

    @cached_property
    def prior_only(self) -> Array:
        """Return a mask (cluster, coefficient) of what a cluster cannot estimate.

        That includes any coefficient whose posterior sd is over 0.7 of its prior sd.
        """
        prior_variance = self.prior.V**2 @ polygamma(1, self.prior.alpha)
        variance = self.covariance.diagonal().reshape(self.betas.shape)
        return super().prior_only | (variance > _ALMOST_PRIOR**2 * prior_variance)
