"""Long tables: their periods, their areas, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spreg_mrfmfm.core.graph import arrange
from spreg_mrfmfm.inputs import InputWarning, prepare, prepare_formula
from support.fits import UNCONVERGED, quick_fit
from support.frames import NAMES, SIZE, as_w, long_table, rook, shuffled

W = as_w(rook(), NAMES)
YEARS = [2007, 2008, 2010]
MONTHS = pd.CategoricalDtype(["Nov", "Dec", "Jan", "Feb", "Mar"], ordered=True)
SPELLINGS = {
    "numbers": [0.1, 0.2, 0.4],
    "numbers as text": ["9", "10", "12"],
    "dates": pd.to_datetime(["2020-01-31", "2020-02-29", "2020-04-30"]),
    "weeks": pd.to_datetime(["2020-12-28", "2021-01-04", "2021-01-18"]).date,
    "dates as text": ["2019-12", "2020-01", "2020-03"],
    "periods": pd.PeriodIndex(["2019Q4", "2020Q1", "2020Q3"], freq="Q"),
    "quarters": ["2019 Q4", "2020 Q1", "2020 Q3"],
    "school years": ["1998/99", "1999/00", "2001/02"],
    "waves": ["wave 9", "wave 10", "wave 12"],
    "ordered": pd.Categorical(["Nov", "Dec", "Feb"], dtype=MONTHS),
}


def read(data, w=W, **options):
    options = {"exposure": "population", "ids": "name", "time": "year"} | options
    return prepare("cases", "income", w, data, **options)


def assert_same_grid(one, other):
    (a, _, _), (b, _, _) = arrange(one.areas), arrange(other.areas)
    for name in ("counts", "observed", "observed_design"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    assert not (a.adjacency != b.adjacency).nnz
    assert a.panel.times.tolist() == b.panel.times.tolist() == [0, 1, 3]


@pytest.mark.parametrize("labels", SPELLINGS.values(), ids=SPELLINGS)
def test_any_spelling_and_row_order_gives_one_panel(labels):
    data = long_table(YEARS)
    spelled = data.assign(year=pd.Series(labels).repeat(SIZE).array)
    inputs = read(shuffled(spelled))
    assert_same_grid(inputs, read(data))
    assert inputs.periods.find(labels[2]) == 2
    assert inputs.graph_lines[-1].endswith(f"gap before {inputs.periods.names[2]!r}.")
    assert "00:00" not in inputs.graph_lines[-1]


def test_ids_may_be_in_the_index_and_rows_may_be_absent():
    data = long_table(YEARS).drop([3, 50])
    plain = read(data)
    for keys in ("name", ["name", "year"], ["year", "name"]):
        assert_same_grid(read(data.set_index(keys), ids=None), plain)
    kept = data[["cases", "income", "population", "name", "year"]]
    options = {"exposure": "population", "ids": "name", "time": "year"}
    assert_same_grid(prepare_formula("cases ~ .", kept, W, **options), plain)
    grid, _, place = arrange(plain.areas)
    assert np.array_equal(grid.counts[place], data["cases"])
    assert (
        grid.observed.sum() == len(data) and "2 area-periods" in plain.graph_lines[-1]
    )
    cells, same = data["cell"].to_numpy(int), np.equal.outer(*[data["year"].array] * 2)
    expected = rook()[np.ix_(cells, cells)] * same
    np.testing.assert_array_equal(plain.areas.row_adjacency.toarray(), expected)


def test_without_time_the_messages_name_it():
    data = long_table(YEARS)
    for frame, ids in ((data, "name"), (data, None), (data.set_index("name"), None)):
        with pytest.raises(ValueError, match="time="):
            read(frame, ids=ids, time=None)
    with pytest.warns(InputWarning, match=r"repeats the polygon.* 84 rows.*time="):
        read(data, rook(data), ids=None, time=None)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d.iloc[[1]]]), {}, r"pairs \('area 1', 2007\)"),
        (lambda d: d.assign(year=d["year"].mask(d.index == 4)), {}, "missing in 1 row"),
        (lambda d: d.assign(name=d["name"].mask(d.index == 4)), {}, "missing ids"),
        (
            lambda d: d.assign(year=np.repeat(["May", "Jun", "Jul"], SIZE)),
            {},
            "unclear",
        ),
        (lambda d: d.assign(year=d.index), {}, "Round it"),
        (lambda d: d, {"ids": None}, "the index has no repeats"),
        (lambda d: d, {"w": np.eye(3 * SIZE)}, "one row for each area"),
        (lambda d: d[d["name"] != "area 0"], {}, r"w.subgraph\(ids\)"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ValueError, match=message):
        read(change(long_table(YEARS)), **options)


def test_messages_call_rows_by_id_and_period():
    data = long_table(YEARS)
    third = data.index == SIZE + 2
    named = r"1 row \(\('area 2', 2008\)"
    with pytest.warns(InputWarning, match=named):
        inputs = read(data.assign(cases=data["cases"].mask(third)))
    assert inputs.row_names[SIZE + 2] == ("area 2", 2008)
    broken = data.assign(income=data["income"].mask(third))
    for call in (read, inputs.request):
        with pytest.raises(ValueError, match=named):
            call(shuffled(broken))
    with pytest.raises(ValueError, match=r"1 row \('area 2'\)"):
        prepare_formula("cases ~ income", broken[SIZE : 2 * SIZE], W, ids="name")


@pytest.mark.filterwarnings(UNCONVERGED)
@settings(max_examples=15)
@given(st.permutations(range(2 * SIZE)), st.integers(1, 2 * SIZE), st.booleans())
def test_predictions_are_on_the_rows_that_were_passed(panel_fit, order, count, fresh):
    model, data = panel_fit
    for rows in (order, order[:count]):
        new = data.iloc[rows].reset_index(drop=fresh)
        predicted = model.predict(new)
        assert predicted.index.equals(new.index)
        np.testing.assert_allclose(predicted["predy"], model.predy[rows, 0])


@pytest.fixture(scope="module")
def panel_fit():
    data = shuffled(long_table(["Q4 2019", "Q1 2020"]))
    options = {"exposure": "population", "ids": "name", "time": "year"}
    return quick_fit("cases", "income", W, data, **options), data
