"""Formulas give formulaic's matrices, never run code, and never drop a row."""

import builtins
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from rankmix import DataError
from rankmix.data.formulas.collinearity import dependent_columns
from rankmix.data.formulas.formula import Formula, variables


def judges(n=40, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.uniform(18, 80, n),
            "kids": np.arange(n) % 4,
            "region": rng.permutation(np.resize(["north", "east", "south"], n)),
            "sex": pd.Categorical(rng.permutation(np.resize(["m", "f"], n)), categories=["m", "f"]),
            "owner": rng.random(n) < 0.5,
            "net pay": rng.uniform(1, 9, n),
        }
    )


def built(text, table):
    formula = Formula.learn(text, table, "groups_by")
    return pd.DataFrame(formula.matrix(table).toarray(), columns=list(formula.columns))


@pytest.mark.parametrize(
    "text",
    [
        "age + region + owner",
        "~ region * sex * age",
        "region:age + sex:region",
        "region:sex",
        "region / age + kids %in% sex",
        "(age + sex + kids)**2 - age:kids",
        "2.5:age",
        "C(kids) + C(region, contr.treatment('south')) + C(sex, levels=['f', 'm'])",
        "C(region, contr.sum) * C(kids, contr.poly)",
        "C(region, Helmert) + C(kids, contr.diff(backward=False)) + C(sex, Treatment(reference='f'))",
        "C(region, {'one': [1, -1, 0], 'two': [0, 1, -1]})",
        "center(age) + scale(kids) + standardize(`net pay`):region",
        "poly(age, 3):sex + poly(kids, degree=2, raw=True)",
        "bs(age, df=5, extrapolation='clip') + cr(kids, df=3)",
        "bs(age, df=5, include_intercept=True, extrapolation='extend')",
        "log(age) + np.sqrt(kids) + I(age ** 2 / 100 - kids) + {kids+1} + np.exp(-scale(age))",
        "I(age > 40) + I((region == 'north') & (kids >= 1)) + C(age < 30) + np.where(owner, age, 0)",
        "`net pay` + log(Q('net pay'))",
    ],
)
def test_the_matrix_is_that_of_formulaic_on_the_same_rows_and_on_new_ones(text):
    table, new = judges(), judges(7, seed=1)
    expected = formulaic.model_matrix(text, table, context={})
    formula = pickle.loads(pickle.dumps(Formula.learn(text, table, "groups_by")))
    assert ["Intercept", *formula.columns] == list(expected.columns)
    assert formula.matrix(table).toarray() == pytest.approx(expected.to_numpy(float)[:, 1:])
    on_new = expected.model_spec.get_model_matrix(new)
    assert formula.matrix(new).toarray() == pytest.approx(on_new.to_numpy(float)[:, 1:])


def test_terms_variables_and_the_intercept():
    formula = Formula.learn("0 + region + log(age):sex - 1", judges(), "groups_by")
    assert formula.columns[:2] == ("region[T.north]", "region[T.south]")
    assert formula.terms == ("region", "region", "log(age):sex", "log(age):sex")
    assert variables("a + C(b.c, Sum):log(`d e` + Q('f')) + g - g", "groups_by") == ("a", "b.c", "d e", "f")
    assert built("1", judges()).shape == built("~1", judges()[[]]).shape == (40, 0)


@pytest.mark.parametrize("name", ["gov.sat", "scale", "C", "log", "np", "Sum", "a", "größe"])
def test_a_column_may_have_a_dot_or_the_name_of_a_function(name):
    table = pd.DataFrame({name: [1.0, 2.0, 6.0]})
    matrix = built(f"{name} + scale({name}) + log(`{name}`) + C({name})", table).to_numpy()
    x = table[name]
    assert matrix.transpose() == pytest.approx(np.array([x, (x - 3) / x.std(), np.log(x), x == 2, x == 6]))


@pytest.mark.parametrize("dtype", [object, "string", "str", "category", pd.CategoricalDtype(["z", "a", "b"])])
def test_labels_of_every_dtype_are_categories_and_unused_levels_are_left_out(dtype):
    table = pd.DataFrame({"m.status": pd.Series(["b", "a", "b"], index=[7, 7, 2], dtype=dtype)})
    assert built("m.status", table).to_dict("list") == {"m.status[T.b]": [1, 0, 1]}


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "Int64", np.uint8])
def test_booleans_and_whole_numbers_are_numbers(dtype):
    table = pd.DataFrame({"class": pd.Series([True, False]).astype(dtype)})
    assert built("class + I(`class` - 2)", table).to_numpy().tolist() == [[1, -1], [0, -2]]


def test_membership_and_chained_comparisons_go_row_by_row():
    table = judges()
    matrix = built("I(region in ['east', 'south']) + I(30 < age <= 50 and not owner)", table).to_numpy()
    assert (matrix[:, 0] == (table.region != "north")).all()
    assert (matrix[:, 1] == (table.age.between(30, 50) & ~table.owner)).all()


def test_transforms_learn_from_counts_as_from_repeated_rows():
    table, counts = judges(), np.arange(40) % 5 + 1
    text = "scale(age) + poly(center(kids), 2) + bs(age, df=5)"
    counted = Formula.learn(text, table, "groups_by", counts=counts)
    repeated = Formula.learn(text, table.loc[table.index.repeat(counts)], "groups_by")
    assert counted.matrix(table).toarray() == pytest.approx(repeated.matrix(table).toarray())


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "I(open('made', 'w')) ~ age",
        "scale(open('made', 'w')) ~ age",
        "age + I(age.to_csv('made'))",
        "age + np.save('made', age) - np.save('made', age)",
        "age %+open('made','w')+% kids",
        "{__import__('os').mkdir('made')}",
        "log(age, out=open('made', 'w'))",
        "C(age, contr.sum(open('made', 'w')))",
        "Q(open('made', 'w'))",
        "I(f'{age}')",
        "I(age.__class__)",
        "I([x for x in age])",
        "I((lambda: age)())",
        "I(age[0])",
        "I((x := age))",
        "scale(age, _state={})",
        "scale(*age)",
        "scale(age, **kids)",
        "`log`(age)(age)",
    ],
)
def test_code_is_refused_before_anything_is_evaluated(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for read in (lambda: variables(text, "worths_by"), lambda: Formula.learn(text, judges(), "worths_by")):
        with pytest.raises(DataError, match="worths_by="):
            read()
    assert not list(tmp_path.iterdir())


def test_nothing_reaches_eval_and_the_callers_names_are_unknown(monkeypatch):
    text = "scale(age) * C(region, contr.sum) + bs(kids, df=4)"
    expected = built(text, judges())  # This also finishes formulaic's imports, which do use eval.
    height = np.ones(40)
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "eval", None)
        assert built(text, judges()).equals(expected)
    with pytest.raises(DataError, match="no covariate 'height'"):
        built("I(height)", judges(len(height)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agee", r"no covariate 'agee' \(did you mean 'age'\?\). The columns are 'age', 'kids', 'region'"),
        ("", "empty"),
        ("age +", "cannot be read"),
        ("log(age", "cannot be read"),
        ("net pay", "backticks"),
        ("age, sex", "commas"),
        ("y ~ age", "no left side"),
        ("age | sex", "one part"),
        (".", "name them"),
        ("age > 30", r"inside I\(\)"),
        ("I(3)", "uses no column"),
        ("log(kids)", r"'log\(kids\)' is infinite or undefined in 10 rows \(first in row 1\)"),
        ("scale(log(kids))", "in 10 rows"),
        ("log(region)", "numbers are needed, and region holds"),
        ("log(age, 2)", "takes 1 unnamed argument"),
        ("C(region, levels=['east', 'north'])", "unknown category 'south'"),
        ("C(region, Treatment('west'))", "reference 'west' is not among"),
        ("C(age > 0)", "cannot vary"),
        ("I(age + 9**9**9**9)", "infinite"),
        ("I(age == 'a' * 10**12)", "only numbers"),
        ("poly(age, 1000000000)", "at most 100"),
        ("(age + kids)**1000", "from 1 to 10"),
        ("*".join(f"x{j}" for j in range(40)), "more than 5,000 terms"),
    ],
)
def test_a_faulty_formula_is_explained(text, message):
    with pytest.raises(DataError, match=message):
        built(text, judges())


@pytest.mark.parametrize(("text", "column"), [("age", "age"), ("I(age > 30)", "age"), ("sex:age", "sex")])
def test_a_missing_value_is_never_dropped(text, column):
    table = judges()
    formula = Formula.learn(text, table, "groups_by")
    table.loc[[4, 9, 11], column] = np.nan
    with pytest.raises(
        DataError, match=rf"groups_by: .*{column}.*missing in 3 rows \(first in row 5\).*fill in"
    ):
        Formula.learn(text, table, "groups_by")
    with pytest.raises(DataError, match=r"missing in 2 rows \(first in row 102\)"):
        formula.matrix(table, rows=100 + np.arange(40) // 4)


def test_new_rows_are_read_as_the_learned_ones_were():
    formula = Formula.learn("region + C(kids) + age", judges(), "groups_by")
    new = pd.DataFrame({"region": ["south"], "kids": ["2"], "age": ["31.5"]})
    assert formula.matrix(new).toarray().tolist() == [[0, 1, 0, 1, 0, 31.5]]
    with pytest.raises(
        DataError, match=r"'region' has the unknown category 'west' in 1 row \(row 1\).*'east'"
    ):
        formula.matrix(new.assign(region="west"))
    with pytest.raises(DataError, match="age holds 'old'"):
        formula.matrix(new.assign(age="old"))


def test_many_levels_stay_sparse():
    n, m = 100_000, 10_000
    table = pd.DataFrame({"item": pd.Categorical(np.arange(n) % m), "age": np.arange(1.0, n + 1)})
    matrix = Formula.learn("item + item:age", table, "worths_by").matrix(table)
    assert matrix.shape == (n, 2 * m - 1)
    assert matrix.nnz == 2 * n - n // m
    assert matrix[[m + 5]].nonzero()[1].tolist() == [4, m - 1 + 5]


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_dependent_columns_name_what_they_combine_whatever_the_units(kind):
    x = np.random.default_rng(0).normal(size=(400, 300))
    assert dependent_columns(kind(x.T @ x)) == []
    x[:, 2] = x[:, 0] - 3 * x[:, 1]
    x[:, 5] = 0
    x[:, 280] = x[:, 2] + x[:, 270]
    x *= np.logspace(-8, 8, 300)
    assert dependent_columns(kind(x.T @ x)) == [(2, [0, 1]), (5, []), (280, [0, 1, 270])]
    assert dependent_columns(np.zeros((0, 0))) == []


@pytest.mark.parametrize("text", ["owner", "I(age * (owner != True))", "I(1 - owner)", "C(owner)"])
def test_a_files_true_and_false_are_truth_values(text):
    table = judges()
    written = table.assign(owner=np.where(table["owner"], "TRUE", "false"))
    pd.testing.assert_frame_equal(built(text, written), built(text, table))
    np.testing.assert_array_equal(
        Formula.learn(text, table, "groups_by").matrix(written).toarray(), built(text, table)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I(age * (region != 'Nort'))", "region is never 'Nort'"),
        ("I(region in ['north', 'west'])", "region is never 'west'"),
        ("I(region == 1)", "holds text, which cannot equal 1"),
        ("I(kids == '1')", "holds numbers or truth values"),
        ("I(region > 'east')", "has no order"),
    ],
)
def test_a_comparison_that_means_nothing_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        built(text, judges())


def test_new_labels_are_compared_in_the_fitted_order():
    levels = ["low", "mid", "high"]
    formula = Formula.learn(
        "I(edu >= 'mid')", pd.DataFrame({"edu": pd.Categorical(levels, levels, True)}), "groups_by"
    )
    assert formula.matrix(pd.DataFrame({"edu": ["high", "low"]})).toarray().ravel().tolist() == [1, 0]
    with pytest.raises(DataError, match="unknown category 'top'"):
        formula.matrix(pd.DataFrame({"edu": ["top"]}))
    days = pd.DataFrame({"day": ["2020-02-28", "2020-10-01"]})
    assert built("I(day >= '2020-03-01')", days).iloc[:, 0].tolist() == [0, 1]
