"""What only formulas can do."""

import numpy as np
import pandas as pd
import pytest

from spreg_mrfmfm.inputs import InputWarning, prepare, prepare_formula
from support.frames import NAMES, as_w, assert_identical, shuffled


def test_a_formula_equals_its_columns_on_a_shuffled_frame(data, w):
    data, weights = shuffled(data.set_axis(NAMES)), as_w(w, NAMES)
    formula = "cases ~ income + np.log(age) + C(kind) + income:age"
    x = ["income", np.log(data["age"]), "kind", (data.income * data.age).rename("both")]
    assert_identical(
        prepare_formula(formula, data, weights, exposure="population"),
        prepare("cases", x, weights, data, exposure="population"),
    )


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("1", ("CONSTANT",)),
        ("0 + age", ("age",)),
        ("age - 1", ("age",)),
        (".", ("CONSTANT", "age", "coast")),
        ("C(coast)", ("CONSTANT", "C(coast)[T.True]")),
    ],
)
def test_terms(data, w, right, names):
    data = data[["cases", "population", "age", "coast"]]
    inputs = prepare_formula(f"cases ~ {right}", data, w, exposure="population")
    assert inputs.name_x == names
    assert inputs.constant == ("CONSTANT" in names)


def test_powers_of_integers_do_not_overflow(data, w):
    inputs = prepare_formula("cases ~ I(population ** 5)", data, w)
    np.testing.assert_allclose(inputs.areas.design[:, 1], data["population"] ** 5.0)


def test_the_callers_names_align_by_label_and_give_way_to_columns(data, w):
    context = {"half": lambda v: v / 2, "other": shuffled(data)["income"], "age": 1}
    inputs = prepare_formula("cases ~ half(age) + other", data, w, context=context)
    expected = [data["age"] / 2, data["income"]]
    np.testing.assert_array_equal(inputs.areas.design[:, 1:].T, expected)


@pytest.mark.parametrize("left", ["cases", "I(cases + 0)"])
def test_rows_with_missing_counts_are_kept(data, w, left):
    data["cases"] = data["cases"].mask(data.index == 3)
    with pytest.warns(InputWarning, match="1 missing count"):
        inputs = prepare_formula(f"{left} ~ age", data, w)
    np.testing.assert_array_equal(inputs.areas.observed, data.index != 3)


def test_a_term_may_fill_in_missing_values(data, w):
    data.loc[3, "age"] = np.nan
    inputs = prepare_formula("cases ~ I(age.fillna(40))", data, w)
    assert inputs.areas.design[3, 1] == 40


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ age", "must have the form"),
        ("cases + age ~ income", "must have the form"),
        ("cases ~ median income", "backticks"),
        ("cases ~ np.log(age.2020)", "backticks"),
        ("cases ~ np.log(pop.total)", "backticks: `pop.total`"),
        ("cases ~ np.log(agee)", "Did you mean 'age'"),
        ("case ~ age", "Did you mean 'cases'"),
        (
            "cases ~ np.log(income)",
            r"'np.log\(income\)' is missing \(NaN\) in \d+ rows",
        ),
        ("cases ~ np.log(age - age.min())", "is infinite in 1 row"),
        ("cases ~ offset(np.log(population))", "offset= as a keyword"),
        ("I(cases / population) ~ age", "fractional counts.*exposure="),
        ("cases ~ 0", "no coefficients"),
    ],
)
def test_refusals(data, w, formula, message):
    with pytest.raises(ValueError, match=message):
        prepare_formula(formula, data.assign(**{"pop.total": 1}), w)


def test_wrong_types(data, w):
    with pytest.raises(TypeError, match="needs data"):
        prepare_formula("cases ~ age", None, w)
    with pytest.raises(TypeError, match="formula must be a string"):
        prepare_formula(["cases", "age"], data, w)


@pytest.mark.parametrize("dtype", [int, float, str])
@pytest.mark.parametrize(
    ("written", "right"),
    [
        ("I(age^2)", "I(age**2)"),
        ("{age ^ 3}", "I(age**2)"),
        ("np.log(age^2)", "I(age**2)"),
        ("I((age - 40)^2)", "I(age**2)"),
        ("I(`my age`^2)", "I(`my age`**2)"),
        ("age**2", "I(age**2)"),
        ("age^2", "I(age**2)"),
        ("(age)^3", "I(age**3)"),
        ("age**0.5", "I(age**0.5)"),
        ("age*age", "I(age**2)"),
        ("age:income:age", "I(age**2)"),
        ("kind:age**2", "I(age**2)"),
        ("`my age`**2", "I(`my age`**2)"),
        ("np.log(age)**2", "I(np.log(age)**2)"),
        ("(age:income)**2", "I(age**2)"),
        ("(age - 40)**2", "I(age**2)"),
        ("(age / 10)^2", "I(age**2)"),
    ],
)
def test_a_power_that_would_be_lost_gets_its_spelling(data, w, written, right, dtype):
    data["age"] = data["my age"] = data["age"].astype(int).astype(dtype)
    with pytest.raises(ValueError, match="power") as refusal:
        prepare_formula(f"cases ~ age + {written}", data, w, strict=False)
    assert str(refusal.value).endswith(f"as in {right}.")


@pytest.mark.parametrize("right", ["(age + income)**2", "(age + income)^2", ".**2"])
def test_a_power_of_a_sum_is_its_interactions(data, w, right):
    inputs = prepare_formula(f"cases ~ {right}", data[["cases", "age", "income"]], w)
    assert inputs.name_x == ("CONSTANT", "age", "income", "age:income")


def test_a_row_outside_every_computed_category_is_named(data, w):
    data.loc[3, "age"] = 70
    formula = "cases ~ C(cut(age, [0, 40, 65]))"
    with pytest.raises(ValueError, match=r"is missing in 1 row \(3\)"):
        prepare_formula(formula, data, w, context={"cut": pd.cut})
