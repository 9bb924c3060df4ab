import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rankmix as rm


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=200)
    sex = np.where(rng.random(200) < 0.3 + 0.1 * labels, "girl", "boy")
    return labels, pd.DataFrame({"age": rng.normal(labels, 4), "sex": sex})


def test_tables_and_tests_equal_pandas_and_scipy(people):
    labels, table = people
    found, cells = rm.profile(labels, table), pd.crosstab(labels, table["sex"])
    assert found.table.loc["age"].tolist() == pytest.approx(
        [*table["age"].groupby(labels).mean(), table["age"].mean()]
    )
    assert found.table.loc["sex = girl"][:3].tolist() == pytest.approx(cells["girl"] / cells.sum(axis=1))
    assert found.crosstab("sex").to_numpy() == pytest.approx(
        100 * pd.crosstab(labels, table["sex"], margins=True, normalize=True).to_numpy()
    )
    age, sex = found.association.loc["age"], found.association.loc["sex"]
    assert age["p_value"] == pytest.approx(
        stats.f_oneway(*(table["age"][labels == k] for k in range(3))).pvalue
    )
    assert sex["p_value"] == pytest.approx(stats.chi2_contingency(cells).pvalue)
    assert sex["strength"] == pytest.approx(stats.contingency.association(cells))


def test_counts_act_as_repeated_rows_and_blank_rows_are_left_out(people):
    (labels, table), counts = people, np.arange(200) % 4
    ranks = np.where(np.arange(200)[:, None] < 10, 0, [1, 2])
    found = rm.profile(labels, rm.Rankings(ranks, counts=counts, covariates=table))
    rows = np.repeat(np.arange(10, 200), counts[10:])
    spelled = rm.profile(labels[rows], table.iloc[rows])
    assert found.values == pytest.approx(spelled.values) and found.effects == pytest.approx(spelled.effects)


def test_memberships_share_judges_out_and_missing_values_show():
    table = pd.DataFrame({"age": [10, 40, None], "town": ["a", "b", None]})
    found = rm.profile([[1, 0], [0.5, 0.5], [0, 1]], table)
    assert found.table.loc["age"].tolist() == [20, 40, 25]
    assert found.table.loc["town = (missing)"].tolist() == pytest.approx([0, 2 / 3, 1 / 3])
    assert found.association["p_value"].isna().all()


def test_a_result_is_profiled_by_its_labels():
    data = rm.Rankings([[2, 3, 1]] * 6 + [[1, 2, 3]] * 4, covariates={"age": [20] * 6 + [60] * 4})
    found = rm.profile(rm.komeans(data, k=2), data)
    assert found.to_dict()["table"] == [{"covariate": "age", "0": 20, "1": 60, "all": 36}]
    assert "6 in 0, 4 in 1" in found.summary()


def test_bad_input_names_its_cause(people):
    labels, table = people
    with pytest.raises(ValueError, match="200 rows, and the rankings 199"):
        rm.profile(labels[1:], table)
    with pytest.raises(ValueError, match=r"with categories \(sex\)"):
        rm.profile(labels, table).crosstab("age")
    with pytest.warns(rm.RankmixWarning, match="left out id"):
        rm.profile(labels, table.assign(id=table.index.astype(str)))
