"""Counts, missing counts and exposure."""

import numpy as np
import pytest

from spreg_mrfmfm.inputs import InputWarning, prepare
from support.frames import SIZE, assert_graph, assert_identical


@pytest.mark.parametrize("dtype", [float, "Int64", "int64[pyarrow]", object, "string"])
def test_a_missing_count_stays_in_the_graph(data, w, dtype):
    data["cases"] = data["cases"].astype(dtype).mask(data.index.isin([3, 9]))
    with pytest.warns(InputWarning, match=r"2 missing counts.*\(3, 9\)") as caught:
        inputs = prepare("cases", "income", w, data)
    assert np.flatnonzero(~inputs.areas.observed).tolist() == [3, 9]
    assert inputs.areas.counts[[3, 9]].tolist() == [0, 0]
    assert_graph(inputs, w)
    assert inputs.notes == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__


def test_a_masked_count_is_missing(data, w):
    counts = np.ma.masked_array(data["cases"], data.index == 3)
    with pytest.warns(InputWarning, match="1 missing count"):
        assert not prepare(counts, None, w).areas.observed[3]


def test_zero_exposure_with_a_zero_count_is_missing(data, w):
    data.loc[3, ["cases", "population"]] = 0
    with pytest.warns(InputWarning, match=r"Zero exposure.*\(3\)"):
        areas = prepare("cases", None, w, data, exposure="population").areas
    assert np.flatnonzero(~areas.observed).tolist() == [3]
    assert areas.offset[3] == -np.inf


@pytest.mark.parametrize("x", ["hidden", "twin"])
def test_a_covariate_that_only_missing_counts_could_inform_warns(data, w, x):
    hidden = data.index < 2
    data = data.assign(
        cases=data["cases"].mask(hidden), hidden=hidden, twin=data["age"] + hidden
    )
    with pytest.warns(InputWarning):
        inputs = prepare("cases", ["age", x], w, data)
    assert inputs.notes[1].startswith(f"Over the areas that have a count, '{x}' is")
    assert x in inputs.name_x


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("cases", -1, "negative counts.*NaN"),
        ("cases", np.inf, "infinite counts"),
        ("cases", 2.5, "fractional counts.*exposure="),
        ("population", -5, "is negative.*codes for missing data"),
        ("population", 0, "zero under a positive count"),
        ("population", np.nan, "is missing"),
        ("population", np.inf, "is infinite"),
    ],
)
def test_refusals_name_the_column_and_the_row(data, w, column, value, message):
    data[column] = data[column].astype(float).mask(data.index == 7, value)
    with pytest.raises(ValueError, match=rf"'{column}'(?=.*1 row \(7).*{message}"):
        prepare("cases", None, w, data, exposure="population")


def test_no_observed_counts(w):
    with pytest.raises(ValueError, match="no observed counts"):
        prepare(np.full(SIZE, np.nan), None, w)


def test_exposure_and_offset_together(data, w):
    with pytest.raises(ValueError, match="exposure or offset, not both"):
        prepare("cases", None, w, data, exposure="population", offset="age")


def test_a_refusal_comes_before_any_warning(data, w):
    data["cases"] = data["cases"].mask(data.index == 3)
    with pytest.raises(ValueError, match="w has 41 areas"):
        prepare("cases", None, w[1:, 1:], data)


def test_counts_recovered_from_rates_are_whole(data, w):
    counts = data["cases"] / data["population"] * data["population"]
    assert (counts != data["cases"]).any()
    assert_identical(prepare(counts, None, w), prepare(data["cases"], None, w))


def test_the_offset_is_the_log_exposure(data, w):
    assert_identical(
        prepare("cases", None, w, data, offset=np.log(data["population"])),
        prepare("cases", None, w, data, exposure="population"),
    )


def test_exposure_and_offset_mistaken_for_each_other(data, w):
    with pytest.raises(ValueError, match="already logged.*offset="):
        prepare("cases", None, w, data, exposure=np.log(data["population"]))
    with pytest.raises(ValueError, match="does not look logged.*exposure="):
        prepare("cases", None, w, data, offset="population")


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e-4, 1e9])
def test_the_unit_of_exposure_raises_no_doubt(data, w, unit):
    for counts in (data["cases"], np.full(SIZE, 50)):
        assert not prepare(counts, None, w, exposure=data["population"] * unit).notes
