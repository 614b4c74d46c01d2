"""Compute expected counts from a table of strata, by indirect standardisation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .categories import categories, check_spelling, declared
from .censoring import on_absent_rows, one_rule, read_range
from .columns import Table
from .ids import as_index, check_twins
from .messages import few, plural, warn
from .numeric import numbers
from .pooled_rates import pooled_rates
from .stratum_totals import check_levels


def expected_counts(
    data: Any,
    cases: Hashable,
    population: Hashable,
    strata: Hashable | Sequence[Hashable],
    by: Hashable | Sequence[Hashable],
    *,
    rates: pd.Series | pd.DataFrame | Mapping[Any, float] | None = None,
    censored: int | tuple[int, int] | None = None,
) -> pd.DataFrame:
    """Return the count that each area would have at the standard rate of each stratum.

    Parameters
    ----------
    data : DataFrame
        One row for each area and stratum. An empty stratum may be left out.
    cases, population : str
        The columns of counts, NaN where unknown, and of people at risk.
    strata : str or list of str
        The columns that define a stratum, such as age group and sex.
    by : str or list of str
        The columns that define a row of the result, such as county and year.
    rates : Series, mapping or DataFrame, optional
        An outside standard, in cases for each unit of ``population``: a Series or
        mapping keyed by stratum, or a frame with the ``strata`` and a column ``rate``.
        By default each stratum's rate is pooled over all of ``data``.
    censored : int or pair of int, optional
        The range of the counts that the source hides, such as ``(1, 9)``; one number
        is its top. A NaN in ``cases`` is then a suppressed count, and pooled rates
        are the likeliest given the range.

    Returns
    -------
    DataFrame
        ``observed``, ``expected`` and ``population``, indexed and sorted by ``by``.
        Pass ``expected`` to a model as ``exposure=``. With ``censored`` there are also
        ``lower`` and ``upper``: the published cases, plus the bounds of the hidden
        strata. Pass those as ``censored=("lower", "upper")``.

    Raises
    ------
    ValueError
        For duplicated rows, cases without a population, a stratum without a rate, a
        stratum that is the sum of others, or one id in two spellings.

    Warns
    -----
    InputWarning
        If counts are missing. ``observed`` is then NaN for their areas.

    Examples
    --------
    >>> import pandas as pd
    >>> from spreg_mrfmfm import expected_counts
    >>> table = pd.DataFrame(
    ...     {
    ...         "county": ["a", "a", "b", "b"],
    ...         "age": ["young", "old", "young", "old"],
    ...         "cases": [None, 400, 12, 90],
    ...         "people": [5000, 20000, 9000, 4000],
    ...     }
    ... )
    >>> rates = {"young": 0.001, "old": 0.02}
    >>> expected_counts(
    ...     table, "cases", "people", "age", "county", rates=rates, censored=(1, 9)
    ... )  # doctest: +NORMALIZE_WHITESPACE
            observed  expected  population  lower  upper
    county
    a            NaN     405.0       25000    401    409
    b          102.0      89.0       13000    102    102
    """
    if data is None:
        raise TypeError("data must be a DataFrame with a row per area and stratum.")
    table = Table.of(data)
    strata, by = _names(strata, "strata"), _names(by, "by")
    keys = pd.DataFrame({name: _key(table, name, "by") for name in by})
    stratum = _strata(table, strata, "strata")
    area = keys.itertuples(index=False, name=None)
    rows = as_index([(*a, *s) for a, s in zip(area, stratum, strict=True)])
    if not rows.is_unique:
        raise ValueError(
            f"data has duplicated rows for {(*by, *strata)}: "
            f"{few(rows[rows.duplicated()].unique())}. Drop the copies, or add the "
            "column that tells them apart to strata or by."
        )
    counts = _amounts(table, cases, "cases", rows, gaps=True)
    people = _amounts(table, population, "population", rows)
    if (unborn := (counts > 0) & (people == 0)).any():
        raise ValueError(
            f"data has cases but no population in {few(rows[unborn])}. Correct the "
            "population, or merge those strata with others."
        )
    counts[np.isnan(counts) & (people == 0)] = 0
    notes = _check_keys(keys, strata, stratum, people, counts)
    unknown, ends = np.isnan(counts), None
    if censored is not None:
        ends = read_range(censored)
        named = replace(table.lookup(cases, "cases"), names=rows)
        one_rule(named, counts, people == 0, censored, notes)
        if not unknown.any():
            notes.append(on_absent_rows(named, counts))
    if rates is None:
        standard = pooled_rates(stratum, counts, people, ends)
    else:
        standard = _outside(rates, strata)
    rate = np.array([standard.get(s, np.nan) for s in stratum])
    if (lacking := np.isnan(rate) & (people > 0)).any():
        fault = "data has no known count" if rates is None else "rates has no rate"
        raise ValueError(
            f"{fault} for the strata {few(stratum[lacking].unique())} of "
            f"{tuple(strata)}. Give rates= a rate for each, spelled as in data."
        )
    for note in notes:
        warn(note)
    if unknown.any() and ends is None:
        warn(
            f"data has {plural(int(unknown.sum()), 'missing count')} "
            f"({few(rows[unknown])}), so observed is NaN for their areas. If they "
            "were hidden for being small, give their range, as in censored=(1, 9)."
            + " Otherwise the pooled rates, which leave those rows out, are too high: "
            "pass rates= if you can." * (rates is None)
        )
    parts = {
        "observed": counts,
        "expected": np.where(people > 0, people * rate, 0),
        "population": people,
    }
    for name, end in zip(("lower", "upper"), ends or (), strict=False):
        parts[name] = np.where(unknown, end, counts)
    groups = [keys[name] for name in by]
    totals = pd.DataFrame(parts).groupby(groups, observed=True).sum()
    hidden = pd.Series(unknown).groupby(groups, observed=True).any()
    totals["observed"] = totals["observed"].mask(hidden)
    whole = [c for c in parts if c != "expected" and (totals[c] % 1 == 0).all()]
    return totals.astype(dict.fromkeys(whole, "int64"))


def _names(names: Any, argument: str) -> list[Hashable]:
    """Return one or more column names as a list, and refuse repeats."""
    names = list(names) if pd.api.types.is_list_like(names) else [names]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{argument} must name one or more columns, each once.")
    return names


def _key(table: Table, name: Hashable, argument: str) -> pd.Series:
    """Return a column of ``by`` or ``strata``, and refuse missing values."""
    column = table.lookup(name, argument)
    missing = column.values.isna() | column.values.astype(object).isin([""])
    column.refuse(missing.to_numpy(), "is missing", "Fill it in, or drop those rows.")
    return column.values.reset_index(drop=True)


def _strata(table: Table, names: list[Hashable], argument: str) -> pd.Index:
    """Return each row's stratum as a tuple. Text is cleaned as for a covariate."""
    parts = []
    for name in names:
        values, column = _key(table, name, argument), table.lookup(name, argument)
        if declared(values) is None:
            check_spelling(column, [v for v in values.unique() if isinstance(v, str)])
        parts.append(categories(column).tolist())
    return as_index(list(zip(*parts, strict=True)))


def _check_keys(
    keys: pd.DataFrame, strata: Any, stratum: pd.Index, people: Array, cases: Array
) -> list[str]:
    """Refuse an id in two spellings or a total among the strata; return warnings."""
    notes: list[str] = []
    levels = pd.DataFrame(stratum.tolist(), columns=as_index(strata))
    columns = [("by", *item) for item in keys.items()]
    columns += [("strata", *item) for item in levels.items()]
    codes = pd.DataFrame({j: pd.factorize(c[2])[0] for j, c in enumerate(columns)})

    def numbered(places: list[int]) -> Array:
        """Return a number for each row's combination of the keys at ``places``."""
        return codes.groupby(places).ngroup().to_numpy()

    for j, (argument, name, values) in enumerate(columns):
        title = f"{argument} column {name!r}"
        rest = numbered([i for i in range(len(columns)) if i != j])
        check_twins(title, values, rest, notes)
        if argument == "strata":
            check_levels(title, values, rest, people, cases)
    if levels.shape[1] > 1:
        areas = numbered([*range(keys.shape[1])])
        check_levels("strata", stratum, areas, people, cases)
    return notes


def _amounts(
    table: Table, name: Hashable, argument: str, rows: pd.Index, gaps: bool = False
) -> Array:
    """Return a column of numbers that are 0 or more. ``gaps`` allows missing ones."""
    column = replace(table.lookup(name, argument), names=rows)
    values, mend = numbers(column), "Give a number that is 0 or more."
    column.refuse(np.isnan(values) & (not gaps), "is missing", mend)
    column.refuse((values < 0) | np.isinf(values), "is negative or infinite", mend)
    return values


def _outside(rates: Any, strata: list[Hashable]) -> dict[Any, float]:
    """Return the user's standard ``rates`` as a dict by stratum."""
    if isinstance(rates, Mapping):
        rates = pd.Series(rates)
    if isinstance(rates, pd.Series):
        names = list(rates.index.names)
        if len(names) != len(strata):
            raise ValueError(
                f"rates is indexed by {plural(len(names), 'level')}, but the strata "
                f"are {strata}. Give it one level for each."
            )
        # Levels go by name where they have one of ours, and else by position.
        spare = (name for name in strata if name not in names)
        names = [name if name in strata else next(spare) for name in names]
        rates = rates.rename_axis(names).to_frame("rate")
    if not isinstance(rates, pd.DataFrame):
        raise TypeError(
            f"rates must be a Series, a mapping or a DataFrame, not {rates!r:.60}."
        )
    table = Table.of(rates)
    if absent := [name for name in (*strata, "rate") if not table.has(name)]:
        raise ValueError(f"rates needs the strata and 'rate', but lacks {few(absent)}.")
    stratum = _strata(table, strata, "rates")
    if not stratum.is_unique:
        raise ValueError(
            f"rates has duplicated strata: {few(stratum[stratum.duplicated()])}. Give "
            "one rate for each."
        )
    values = _amounts(table, "rate", "rates", stratum, gaps=True)
    if (values > 1).any():
        warn(
            f"rates go up to {np.nanmax(values):.4g} for each unit of population. "
            "If they are per 100,000, divide them by that."
        )
    return dict(zip(stratum, values, strict=True))
