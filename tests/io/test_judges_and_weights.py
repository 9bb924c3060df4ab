import io
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import rankmix as rm

pytestmark = pytest.mark.filterwarnings("error")

ROWS = ["b > c > a", "a > b > c", "c > a > b"]
LONG = "ann,0.5,{0}b,1\nann,0.5,{0}c,2\nann,0.5,{0}a,3\nann,0.5,{1}a,1\nann,0.5,{1}b,2\nann,0.5,{1}c,3\n"
LONG += "bo,2,{2}c,1\nbo,2,{2}a,2\nbo,2,{2}b,3\n"
TABLES = {
    "ranks": ("who,w,a,b,c\nann,0.5,3,1,2\nann,0.5,1,2,3\nbo,2,2,3,1\n", {}),
    "places": ("who,w,Choice 1,Choice 2,Choice 3\nann,0.5,b,c,a\nann,0.5,a,b,c\nbo,2,c,a,b\n", {}),
    "cell": ("who;w;ranking\nann;0,5;b > c > a\nann;0,5;a > b > c\nbo;2;c > a > b\n", {}),
    "scores": ("who,w,a,b,c\nann,0.5,1,9,5\nann,0.5,9,5,1\nbo,2,5,1,9\n", {"higher_is_better": True}),
    "long": ("who,w,task,item,rank\n" + LONG.format("1,", "2,", "3,"), {}),
    "long, numbered by each judge": ("who,w,task,item,rank\n" + LONG.format("1,", "2,", "1,"), {}),
}
SURVEY = "id,s_weight,tea,coffee,juice\n1,0.4,1,2,3\n2,0.5,1,3,2\n3,0.3,1,2,3\n4,2.6,3,1,2\n5,1.2,2,1,3\n"


def read(text, **options):
    return rm.read(io.StringIO(text), **options)


@pytest.mark.parametrize("layout", TABLES)
def test_every_layout_takes_judges_and_weights(layout):
    text, options = TABLES[layout]
    data = read(text, judges="who", sample_weight="w", **options)
    assert data.orderings() == ROWS
    assert data.judges.tolist() == ["ann", "ann", "bo"]
    assert data.sample_weight.tolist() == [0.5, 0.5, 2]
    assert data.covariates is None or not {"who", "w"} & set(data.covariates)


def test_a_transposed_table_has_them_in_rows():
    text = "item,ann,ann,bo\nw,0.5,0.5,2\na,3,1,2\nb,1,2,3\nc,2,3,1\n"
    data = read(text, layout="transposed", judges="judge", sample_weight="w")
    assert (data.orderings(), data.n_judges, data.sample_weight.tolist()) == (ROWS, 2, [0.5, 0.5, 2])


def test_long_form_may_name_its_own_judge():
    data = read("who,item,rank\n7,a,2\n7,b,1\n07,a,1\n07,b,2\n", judges="who")
    assert data.orderings() == ["b > a", "a > b"]
    assert data.judges.tolist() == ["7", "07"]


def test_several_questions_share_them():
    text = "who,w,tea:green,tea:black,cake:plum,cake:lemon\n1,2,1,2,2,1\n1,2,2,1,2,1\n2,1,2,1,1,2\n"
    for data in rm.read_questions(io.StringIO(text), judges="who", sample_weight="w").values():
        assert (data.judges.tolist(), data.sample_weight.tolist()) == ([1, 1, 2], [2, 2, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bo,2", "bo,-2", "row 4, column 'w': '-2' is not a weight"),
        ("bo,2", "bo,", "row 4, column 'w': '' is not a weight"),
        ("bo,2", ",2", "row 4, column 'who': '' names no judge"),
        ("bo,2", "ann,2", "row 4: the judge 'ann' has the weights 0.5 and 2"),
        ("who", "person", "column 'who': there is no such column for judges"),
    ],
)
def test_faults_name_their_cell(old, new, message):
    with pytest.raises(rm.DataError, match=message):
        read(TABLES["ranks"][0].replace(old, new), judges="who", sample_weight="w")


def test_a_weight_must_not_vary_within_a_ranking_in_long_form():
    with pytest.raises(rm.DataError, match="row 3, column 'w': the weight varies"):
        read("judge,w,item,rank\n1,2,a,2\n1,3,b,1\n2,1,a,1\n2,1,b,2\n", sample_weight="w")


@pytest.mark.parametrize("option", ["judges", "sample_weight"])
def test_a_ballot_file_refuses_them_by_name(option):
    with pytest.raises(ValueError, match=f"the option {option} does not apply to a ballot file"):
        read('2 1\n3 1 2 0\n0\n"a"\n"b"\n"title"\n', **{option: "x"})


@pytest.mark.parametrize("name", ["weight", "wt", "s_weight", "WGT", "pweight", "FinalWeight", "weight_2020"])
def test_a_likely_weight_gets_a_hint(name):
    text = SURVEY.replace("s_weight", name)
    with pytest.warns(rm.RankmixWarning, match=f'sample_weight="{name}"') as caught:
        data = read(text)
    assert len(caught) == 1
    assert data.sample_weight is None
    assert f'sample_weight="{name}"' in str(data.describe())
    assert read(text, sample_weight=False) == data
    assert read(text, sample_weight=name).sample_weight.tolist() == [0.4, 0.5, 0.3, 2.6, 1.2]


def test_an_item_or_a_body_weight_gets_no_hint():
    assert "weight" in read("price,weight,colour\n1,2,3\n3,1,2\n").items
    assert "weight_kg" in read(SURVEY.replace("s_weight", "weight_kg")).covariates


def test_a_whole_weight_counts_judges_only_with_a_warning():
    frame = pd.DataFrame(list(permutations([1, 2, 3])), columns=list("abc")).assign(weight=np.arange(95, 101))
    with pytest.warns(rm.RankmixWarning, match='identical judges.*sample_weight="weight"'):
        assert rm.read(frame).n_judges == 585
    assert rm.read(frame, counts="weight").n_judges == 585
    assert rm.read(frame, sample_weight="weight").n_judges == 6
    with pytest.raises(rm.DataError, match='sample_weight="s_weight"'):
        read(SURVEY, counts="s_weight")
