"""The package's one rule for saying that a model predicts clearly better."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from .scores import Scores, standard_error

LEAST_GAIN = 4.0  # A smaller gap in elpd_loo is too small to matter.
RULE = (
    "A model is clearly better than another if its elpd_loo is higher by more than "
    f"{LEAST_GAIN:.0f}, and by more than two paired standard errors."
)
_FEW = 5  # The most areas that are named as the source of a gap.
_NOTABLE = 4.0  # At this gap in log score, one model finds a count 55 times as likely.


@dataclass(frozen=True)
class Gap:
    """The difference between two models' leave-one-out scores, area by area."""

    terms: Array  # (row,): one model's score minus the other's; NaN without a count.

    @classmethod
    def between(cls, ahead: Scores, behind: Scores) -> "Gap":
        """Return the scores ``ahead`` minus the scores ``behind``, row by row."""
        return cls(ahead.loo - behind.loo)

    @property
    def size(self) -> float:
        """Return the first model's elpd_loo minus the second's."""
        return float(np.nansum(self.terms))

    @property
    def error(self) -> float:
        """Return the paired standard error of the difference in elpd_loo."""
        return standard_error(self.terms)

    @property
    def margin(self) -> float:
        """Return the size above which this gap is clear."""
        return max(LEAST_GAIN, 2.0 * self.error)

    @property
    def clear(self) -> bool:
        """Return whether one model is clearly better; ``size`` has the sign."""
        return abs(self.size) > self.margin

    @property
    def wins(self) -> bool:
        """Return whether the first model is clearly better than the second."""
        return self.size > 0 and self.clear

    @cached_property
    def few(self) -> Array:
        """Return the positions of up to five rows that make over half of the gap.

        The result is empty if there are no such rows. They must also dominate the gap's
        standard error: the least of them must add more to the variance than all the
        other rows together.
        """
        scored = int((~np.isnan(self.terms)).sum())
        order = np.argsort(-self.terms, kind="stable")[:scored]
        terms = self.terms[order]
        for count in range(min(_FEW, max(scored // 20, 1), scored - 2), 0, -1):
            last, rest = terms[count - 1], terms[count:]
            swamps = (last - rest.mean()) ** 2 > len(rest) * rest.var()
            if swamps and last > _NOTABLE and terms[:count].sum() > self.size / 2:
                return order[:count]
        return order[:0]

    @property
    def rest(self) -> "Gap":
        """Return the gap without the rows in ``few``."""
        return Gap(np.delete(self.terms, self.few))
