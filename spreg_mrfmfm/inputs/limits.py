"""The largest input that a fit accepts. Each limit is checked in advance."""

MOST_ROWS = 1_000_000  # areas, or in a panel areas times periods
MOST_PERIODS = 2_000
MOST_COVARIATES = 200  # columns of the design, dummies included
MOST_LINKS = 10_000_000  # nonzero weights
MOST_DENSE = 15_000  # areas of a w that is a dense matrix


def _check(count: int, most: int, text: str, mend: str) -> None:
    """Raise an error that starts with ``text``, if ``count`` > ``most``."""
    if count > most:
        raise ValueError(f"{text}, and the limit is {most:,}. {mend}")


def check_rows(count: int, source: str, unit: str = "rows") -> None:
    """Refuse too many areas, or areas and periods."""
    mend = "Sum the counts over larger areas or periods, or fit the map in parts."
    _check(count, MOST_ROWS, f"{source} has {count:,} {unit}", mend)


def check_periods(count: int, title: str) -> None:
    """Refuse too many periods."""
    mend = "Round it to longer periods, such as weeks or months, and sum the counts."
    _check(count, MOST_PERIODS, f"{title} has {count:,} periods", mend)


def check_covariates(count: int, source: str = "x") -> None:
    """Refuse too many columns."""
    mend = "Choose fewer covariates, or merge rare categories."
    text = f"{source} makes at least {count:,} covariates, counting dummies"
    _check(count, MOST_COVARIATES, text, mend)


def check_links(count: int) -> None:
    """Refuse too many pairs of neighbours."""
    mend = "Keep each area's near neighbours only: use contiguity, or k nearest."
    _check(count, MOST_LINKS, f"w has {count:,} nonzero weights", mend)


def check_dense(size: int) -> None:
    """Refuse a dense matrix that is too large to look through."""
    mend = "Pass a libpysal Graph or a sparse matrix of each area's near neighbours."
    _check(size, MOST_DENSE, f"w is a dense matrix of {size:,} areas", mend)
