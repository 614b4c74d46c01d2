"""An expression sees the user's own values, in the fit and in new data."""

import pickle

import numpy as np
import pandas as pd
import pyarrow
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import scale

from spreg_mrfmfm.inputs import InputWarning, prepare, prepare_formula
from support.frames import NAMES, SIZE, as_w, assert_identical, redesign, shuffled

SCORE = {"rural": 5.0, "town": 1.0, "urban": 2.5}


@pytest.fixture
def fit(data, w):
    def fit(right, frame=data, **context):
        return prepare_formula(f"cases ~ {right}", frame, w, context=context)

    return fit


@pytest.mark.parametrize("new", [bool, int, float, "boolean", "category", object])
@pytest.mark.parametrize("old", [bool, int])
@pytest.mark.parametrize("right", ["C(coast)", "C(coast * 1)", "I(coast + coast)"])
def test_true_is_one(data, fit, right, old, new):
    inputs = fit(right, data.astype({"coast": old}))
    design, _ = redesign(inputs, data.astype({"coast": new}))
    assert_array_equal(design, inputs.areas.design)
    assert_array_equal(design[:, 1] > 0, data["coast"])


def test_true_is_one_in_a_column_or_a_callers_variable(data, w, fit):
    flag = data["coast"].astype(int)
    by_column = prepare("cases", "flag", w, data.assign(flag=flag.astype("category")))
    for inputs in (by_column, fit("C(flag)", flag=flag)):
        design, _ = redesign(inputs, data.assign(flag=~data["coast"]))
        assert_array_equal(design[:, 1], ~data["coast"])


@pytest.mark.parametrize("value", [2, 0.5, "1"])
def test_other_levels_are_refused(data, fit, value):
    inputs = fit("C(coast)", data.astype({"coast": int}))
    with pytest.raises(ValueError, match="'coast' has categories unseen"):
        redesign(inputs, data.assign(coast=value))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("call", ["kind.map(score)", "kind.apply(score.get)"])
def test_mapped_text_is_a_number(data, fit, call, dtype):
    inputs = fit(f"I({call})", data.astype({"kind": dtype}), score=SCORE)
    assert inputs.name_x == ("CONSTANT", f"I({call})")
    assert_array_equal(inputs.areas.design[:, 1], [SCORE[k] for k in data["kind"]])


@pytest.mark.parametrize(
    "code",
    [
        "padded.isin(['01', '03'])",
        "padded == wanted",
        "padded.map({'01': 4, '02': 7, '03': 5})",
        "code.astype(str) == '1'",
        "'#' + padded == '#02'",
        "(age > 40) ^ coast",
        "rates[code]",
        "name.map(by_name)",
        "name.str.len()",
        "size.cat.codes",
        "size > 'unused'",
        "age.map(lambda age: age * 2)",
        "np.array([age * 2 for age in age])",
    ],
)
def test_an_expression_gives_what_it_gives_in_pandas(data, fit, code):
    data["code"], data["name"] = np.resize([1, 2, 3], SIZE), NAMES
    data["padded"] = data["code"].map("{:02d}".format)
    data["size"] = pd.Categorical(data.kind, ["town", "unused", "urban", "rural"], True)
    context = {
        "wanted": "02",
        "rates": np.array([0, 3.0, 9, 4]),
        "by_name": shuffled(data).set_index("name")["age"],
    }
    inputs = fit(f"I({code})", **context)
    expected = eval(code, {"np": np, **context, **data})
    assert_array_equal(inputs.areas.design[:, 1], expected)
    assert_array_equal(redesign(inputs, shuffled(data))[0], inputs.areas.design)


@pytest.mark.parametrize("right", ["code", "I(code)", "keep(code)", "C(code)"])
def test_declared_categories_of_numbers_stay_categories(data, fit, right):
    data["code"] = pd.Categorical(np.resize([1, 2, 3], SIZE), [3, 1, 2])
    inputs = fit(right, keep=lambda values: values)
    assert inputs.name_x[1:] == (f"{right}[T.1]", f"{right}[T.2]")


@pytest.mark.filterwarnings("ignore:Downcasting behavior:FutureWarning")  # pandas 2
def test_replaced_text_is_a_number(data, fit):
    inputs = fit("I(kind.replace(score))", score=SCORE)
    assert_array_equal(inputs.areas.design[:, 1], [SCORE[k] for k in data["kind"]])


@pytest.mark.parametrize(
    "code", ["ages[key]", "ages.loc[key]", "table.loc[key, 'age']", "rows[column]"]
)
def test_a_callers_table_is_read_by_key_and_a_frame_by_label(data, fit, code):
    data["key"] = np.random.default_rng(0).permutation(SIZE)
    table = data.set_index("key").sort_index()
    context = {"ages": table["age"], "table": table, "rows": shuffled(data)}
    inputs = fit(f"I({code} * income)", column="age", **context)
    assert_array_equal(inputs.areas.design[:, 1], data["age"] * data["income"])


def test_a_column_is_categories_in_one_factor_and_a_number_in_another(data, fit):
    data["code"] = np.resize([1, 2, 100], SIZE).astype("int8")
    inputs = fit("C(code) + I(code**2):age")
    assert inputs.name_x[1:] == ("C(code)[T.2]", "C(code)[T.100]", "I(code ** 2):age")
    assert_allclose(inputs.areas.design[:, 3], data["code"].astype(int) ** 2 * data.age)


@pytest.mark.parametrize("right", [None, "kind", "C(kind)"])
def test_an_ordered_arrow_dictionary_keeps_its_reference(data, w, fit, right):
    ordered = pd.Categorical(data["kind"], ["urban", "town", "rural"], ordered=True)
    data["kind"] = pd.arrays.ArrowExtensionArray(pyarrow.array(ordered))
    inputs = prepare("cases", "kind", w, data) if right is None else fit(right)
    assert_array_equal(
        inputs.areas.design.T[1:], [ordered == "town", ordered == "rural"]
    )


def test_arrow_tables_and_arrays_are_columns(data, w):
    data["kind"] = pd.Categorical(data["kind"], ["urban", "town", "rural"], True)
    data, weights, x = data.set_axis(NAMES), as_w(w, NAMES), ["income", "kind"]
    clean = prepare("cases", x, weights, data)
    table = pyarrow.Table.from_pandas(data[x], preserve_index=False)
    labelled = pyarrow.Table.from_pandas(shuffled(data)[x])
    for given in (table, table.to_batches()[0], table.columns, labelled):
        inputs = prepare(pyarrow.array(data["cases"]), given, weights, data)
        assert_identical(inputs, clean)
    assert inputs.name_x == clean.name_x
    with pytest.raises(ValueError, match="x has 5 rows.*data has 42"):
        prepare("cases", table[:5], weights, data)


@pytest.mark.parametrize(
    "names",
    [("# poor", "% poor"), ("a b", "a_b"), ("class", "owner's (%)"), ("\u00b5g", "I")],
)
def test_names_in_backticks_stay_apart(data, fit, names):
    frame = data.rename(columns=dict(zip(("age", "income"), names, strict=True)))
    term, state = "I(`{}` + 2 * `{}`)".format(*names), np.random.get_state()[1:3]
    inputs = fit(f"{term} + `{names[0]}`", frame)
    assert inputs.name_x == ("CONSTANT", term, names[0])
    assert_allclose(inputs.areas.design.T[1:], [data.age + 2 * data.income, data.age])
    np.testing.assert_equal(np.random.get_state()[1:3], state)


def test_other_ways_to_quote_a_name(data, fit):
    frame = data[["cases", "age", "income"]].rename(columns={"age": "a b"})
    for inputs in (fit("Q('a b')", frame), fit(". - `income`", frame)):
        assert_array_equal(inputs.areas.design.T[1:], [data["age"]])


@pytest.mark.parametrize(
    "right", ["cr(age, df=3)", "cc(age, df=4)", "0 + cr(age, df=3)"]
)
def test_a_spline_shares_the_constant(data, fit, right):
    inputs = fit(right)
    design = inputs.areas.design
    basis = model_matrix("0 + " + right.removeprefix("0 + "), data).to_numpy()
    assert design.shape == basis.shape
    assert_allclose(design @ np.linalg.lstsq(design, basis)[0], basis, atol=1e-10)
    moved, _ = redesign(inputs, data.assign(age=data["age"].iloc[7]))
    assert_allclose(moved, design[[7] * SIZE], atol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "scale(age)",
        "I(age - age.mean())",
        "I(age / age.max())",
        "I(age > age.median())",
        "I(age.rank())",
        "I(age.clip(upper=age.quantile(0.99)))",
        "I(age.groupby(kind).transform('mean'))",
        "C(pd.qcut(age, 3, labels=False))",
        "np.dot(w, age)",
        "income:I(age - age.min())",
    ],
)
def test_a_term_that_looks_at_other_rows_warns(data, w, fit, term):
    inputs = fit(f"np.log(population) + {term}", scale=scale, pd=pd, w=w)
    with pytest.warns(InputWarning, match="Store it as a column") as caught:
        redesign(inputs, data.assign(age=data["age"] + (data.index == 0)))
    assert [repr(term) in str(warning.message) for warning in caught] == [True]


def test_gaps_in_new_data_can_make_a_term_look_at_other_rows(data, fit):
    inputs = fit("I(age.fillna(age.mean()))")
    with pytest.warns(InputWarning, match="depends on other rows"):
        redesign(inputs, data.assign(age=data["age"].mask(data.index == 3)))


@pytest.mark.parametrize(
    "right",
    [
        "scale(age) + center(income):C(kind)",
        "poly(age, 2) + bs(income, df=4)",
        "I(age * other) + I(kind == 'town')",
        "C(pd.cut(age, [0, 45, 99]))",
    ],
)
def test_other_terms_leave_the_other_rows_alone(data, fit, right):
    inputs = pickle.loads(pickle.dumps(fit(right, pd=pd, other=np.arange(1, SIZE + 1))))
    design, _ = redesign(inputs, data.assign(age=data["age"].mask(data.index == 0, 50)))
    assert_allclose(design[1:], inputs.areas.design[1:], atol=1e-12)
    assert not np.allclose(design[0], inputs.areas.design[0])
