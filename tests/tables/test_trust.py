"""A formula from a file computes terms, and does nothing else."""

import pytest

import bayescan as bs
from bayescan._field.terms.registry import check_safe
from bayescan._tables.formula.trust import with_quoted_columns

COLUMNS = ["age", "sex", "stage", "age.group", "body mass", "patient's town"]


@pytest.mark.parametrize(
    "formula",
    [
        None,
        "~ age + sex * C(stage) - 1",
        "bs(age, df=4) + splines::ns(age, 3) + poly(age, 2) + bs(age, knots=[50, 70])",
        "I(age^2) + I((age - 65) / 10) + {age ** 0.5} + log(`body mass` + 1) + I(age * 10**-3)",
        "C(stage, contr.treatment('II')) + C(stage, contr.sum) + as.factor(sex)",
        "ifelse((age > 65) & (sex == 'f'), 1, 0) + np.sin(2 * np.pi * age)",
        "age.group + factor(age.group) + `patient's town` + (age + sex + stage)^2",
        "s(age) + s(age, k=10) + frailty(g) + over_time(stage) + over_space(age) + strata(sex)",
        "(1 | g) + (1 | a/b) + (0 + age | g) + (1 + log(age) | g)",
    ],
)
def test_columns_arithmetic_transforms_and_terms_pass(formula):
    assert check_safe(formula, COLUMNS) is None
    assert check_safe(formula and with_quoted_columns(formula), []) is None


@pytest.mark.parametrize(
    "formula",
    [
        "C(np.savetxt('written', age) or sex)",
        "I(age.to_csv('written'))",
        "{open('written', 'w')}",
        "s(print(age))",
        "s(age, k=print(1))",
        "(1 + print(age) | g)",
        "log(age)(sex)",
        "log(age).sum()",
        "I(age.values)",
        "I(np.random)",
        "I(np)",
        "I(__builtins__)",
        "age[0]",
        "I(lambda: 1)",
        "I([x for x in age])",
        "I(x := 1)",
        "I(f'{age}')",
        "I(*age)",
        "bs(age, **sex)",
        "bs(age, _state=sex)",
        "Q('age')",
        "I(`print`(age))",
        """bs(age, extrapolation="it's")""",
        "log(`patient's town`)",
        "I(9**9**9)",
        "I(I(9)**999999999)",
        "I([0] * 10**10)",
        "I(1 << 10**10)",
        "(age + sex + stage)**99",
        "log(age",
        "I(" * 500 + "age" + ")" * 500,
    ],
    ids=lambda formula: formula[:40],
)
def test_anything_else_is_refused_with_the_way_out(formula):
    with pytest.raises(bs.InputError, match="--trust"):
        check_safe(formula, COLUMNS)


def test_a_column_cannot_stand_in_for_numpy():
    with pytest.raises(bs.InputError, match=r"np\.where"):
        check_safe("np.where(age)", ["np", "age"])
