"""The fitted rows predict themselves, however they come back, or are refused."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.inputs import prepare, prepare_formula
from support.fits import UNCONVERGED, quick_fit
from support.frames import NAMES, SIZE, as_w, drawn, frame, redesign, rook

DATA = frame().assign(code=NAMES, zone=np.resize([0, 1], SIZE))
FORMULA = "cases ~ scale(income) + C(zone) + coast + I(kind.map(score)):np.log(age)"
CONTEXT = {"score": {"rural": 5.0, "town": 1.0, "urban": 2.5}}
NUMBERS = [float, object, str, "Float64", "double[pyarrow]"]
FLAGS = [bool, "int8", float, object, "boolean", "bool[pyarrow]", "category"]
WORDS = [object, "string", "string[pyarrow]", "category"]
DTYPES = {
    **dict.fromkeys(["income", "age"], NUMBERS),
    **dict.fromkeys(["cases", "population"], [*NUMBERS, "uint16", "Int64"]),
    **dict.fromkeys(["coast", "zone"], FLAGS),
    **dict.fromkeys(["kind", "code"], WORDS),
}
INDEXES = {
    "kept": lambda d: d,
    "reset": lambda d: d.reset_index(drop=True),
    "column": lambda d: d.reset_index(),
    "code": lambda d: d.reset_index(drop=d.index.name is None).set_index("code"),
    "text": lambda d: d.set_axis(d.index.map(str)),
    "flat": lambda d: d.set_axis([0] * SIZE),
}
# The frame, w and ids=; and the indexes under which the rows must be found.
FITS = {
    "position": (DATA, rook(), None, {"kept", "text"}),
    "geometry": (drawn(DATA), as_w(rook()), None, {"kept", "text"}),
    "found": (DATA, as_w(rook(), NAMES), None, set(INDEXES)),
    "named": (DATA, as_w(rook(), NAMES), "code", set(INDEXES)),
    "index": (
        DATA.set_index("code"),
        as_w(rook(), NAMES),
        None,
        {"kept", "column", "code", "text"},
    ),
}
disguises = st.tuples(
    st.permutations(range(SIZE)),
    st.sampled_from(list(INDEXES)),
    st.fixed_dictionaries({k: st.sampled_from(v) for k, v in DTYPES.items()}),
)


def disguised(data, order, index, dtypes):
    dtypes = {name: dtype for name, dtype in dtypes.items() if name in data}
    return INDEXES[index](data.astype(dtypes).iloc[list(order)])


@cache
def prepared(way, formula):
    data, w, ids, _ = FITS[way]
    options = {"ids": ids, "exposure": "population"}
    if formula:
        return prepare_formula(FORMULA, data, w, context=CONTEXT, **options)
    return prepare("cases", ["income", "zone", "coast", "kind"], w, data, **options)


@pytest.mark.parametrize("way", FITS)
@settings(max_examples=10)
@given(formula=st.booleans(), disguise=disguises)
def test_the_design_comes_back_or_is_refused(way, formula, disguise):
    inputs, (data, _, _, findable) = prepared(way, formula), FITS[way]
    try:
        design, offset = redesign(inputs, disguised(data, *disguise))
    except ValueError:
        assert disguise[1] not in findable
    else:
        assert_allclose(design, inputs.areas.design, rtol=1e-12)
        assert_allclose(offset, inputs.areas.offset, rtol=1e-12)


@pytest.fixture(scope="module")
def model():
    formula, w = "cases ~ center(income) + C(zone) + kind", as_w(rook(), NAMES)
    fit = MRFMFMPoisson.from_formula
    return quick_fit(formula, DATA, w, fit=fit, exposure="population")


@pytest.mark.filterwarnings(UNCONVERGED)
@settings(max_examples=8)
@given(disguise=disguises)
def test_predict_on_the_fitted_rows_is_predy(model, disguise):
    data, order = disguised(DATA, *disguise), list(disguise[0])
    predicted = model.predict(data)
    assert predicted.index.equals(data.index)
    assert_allclose(predicted["predy"], model.predy[order, 0], rtol=1e-9)
    assert_allclose(predicted, model.predict().iloc[order], rtol=1e-9)
