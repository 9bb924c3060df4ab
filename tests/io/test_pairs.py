import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import rankmix as rm

pytestmark = pytest.mark.filterwarnings("error")

# The first side, the second, and 1 if the first won. Nobody always stands on one side.
DECIDED = [("Avon", "Bree", 0), ("Cole", "Avon", 1), ("Bree", "Dale", 1), ("Dale", "Cole", 0)]
DECIDED += [("Bree", "Cole", 0), ("Avon", "Dale", 0), ("Dale", "Bree", 1)]
GAMES = [*DECIDED, ("Cole", "Dale", 0.5), ("Bree", "Avon", 0.5)]


def truth(games=GAMES, **options):
    return rm.Rankings.from_pairs(*zip(*games, strict=True), **options)


def read(text, **options):
    return rm.read(io.StringIO(text), **options)


def table(header, first, second, draw=None):
    """Each row from the pattern of its outcome, in which {a} and {b} are the sides and {i} its number."""
    games = GAMES if draw else DECIDED
    rows = (
        {1: first, 0: second, 0.5: draw}[won].format(a=a, b=b, i=i) for i, (a, b, won) in enumerate(games)
    )
    return "\n".join([header, *rows]) + "\n", truth(games)


def sides(header, *outcomes):
    return table(header, *("{a},{b}," + outcome for outcome in outcomes))


LAYOUTS = [
    table("winner,loser", "{a},{b}", "{b},{a}"),
    table("Loser,Winner", "{b},{a}", "{a},{b}"),
    table("bottom_item,top_item", "{b},{a}", "{a},{b}"),
    table("other,preferred", "{b},{a}", "{a},{b}"),
    table("not preferred,preferred", "{b},{a}", "{a},{b}"),
    table("less preferred,more preferred", "{b},{a}", "{a},{b}"),
    table("rejected,chosen", "{b},{a}", "{a},{b}"),
    table("Losing Team,Winning Team", "{b},{a}", "{a},{b}"),
    table("loser_wine,winner_wine", "{b},{a}", "{a},{b}"),
    table(
        "winner_id,winner_name,winner_age,loser_id,loser_name,loser_age",
        *(f"1{{i}},{{{w}}},2{{i}},5{{i}},{{{lo}}},30" for w, lo in ("ab", "ba")),
    ),
    table("winner,loser,draw", "{a},{b},0", "{b},{a},0", "{a},{b},1"),
    table("winner,loser,result", "{a},{b},win", "{b},{a},win", "{a},{b},draw"),
    sides("left,right,winner", "{a}", "{b}", "tie"),
    sides("left,right,winner", "left", "right", "tie"),
    sides("Left,Right,Response", "L", "R", "same"),
    sides("left_image,right_image,choice", "A", "B", "equal"),
    sides("model_a,model_b,winner", "model_a", "model_b", "tie (bothbad)"),
    sides("model_a,model_b,winner", "model_a", "model_b", "both_bad"),
    sides("Model A,Model B,Human preference", "A is better", "B is much better", "Both are good"),
    sides("system_a,system_b,verdict", "A>B", "B>>A", "A=B"),
    sides("model_1,model_2,winner", "model_1", "model_2", "tie"),
    sides("option1,option2,selected", "Option 1", "Option 2", "No preference"),
    sides("item_a,item_b,preferred", "first", "second", "neither"),
    sides("player1,player2,winner", "1", "2", "draw"),
    sides("HomeTeam,AwayTeam,FTR", "H", "A", "D"),
    sides("home,away,result", "home win", "away win", "draw"),
    sides("home,away,result", "1", "2", "X"),
    sides("home,visitor,score", "3-2", "0:10", "1 - 1"),
    sides("White,Black,Result", "1-0", "0-1", "1/2-1/2"),
    sides("white,black,result", "1\u20130", "0\u20131", "\u00bd\u2013\u00bd"),
    sides("white_id,black_id,winner", "white", "black", "draw"),
    table("Black,White,Result", "{b},{a},1-0", "{b},{a},0-1", "{b},{a},0.5-0.5"),
    table("away,home,result", "{b},{a},H", "{b},{a},A", "{b},{a},D"),
    sides("R_fighter,B_fighter,R_wins,B_wins,Winner", "3,9,Red", "7,2,Blue", "1,5,Draw"),
    sides("team1,team2,toss_winner,result,winner", "{b},normal,{a}", "{a},normal,{b}"),
    sides("team,opponent,result", "W", "L", "D"),
    sides("player,opponent,won", "True", "False"),
    sides("a,b,a_won", "1", "0", "0.5"),
    sides("item_a,item_b,b_won", "no", "yes"),
    sides("home,away,home_win", "TRUE", "FALSE"),
    sides("home,away,home_result", "1", "-1", "0"),
    sides("home,away,home_win,draw", "1,0", "0,0", "0,1"),
    sides("left,right,chose_right", "0", "1"),
    sides("white,black,white_score", "1", "0", "0.5"),
    sides("model_a,model_b,winner_model_a,winner_model_b,winner_tie", "1,0,0", "0,1,0", "0,0,1"),
    sides("home_team,away_team,home_score,away_score", "10,9", "0,2", "1,1"),
    sides("HomeTeam,AwayTeam,FTHG,FTAG,HTHG,HTAG,HTR", "2,1,0,1,A", "1,2,1,0,H", "1,1,1,0,H"),
    sides("team1,team2,elo1,elo2,score1,score2", "1500,1600,3,1", "1700,1400,0,1", "1500,1450,2,2"),
    sides("Team,Opponent,GF,GA", "3,1", "0,1", "2,2"),
    table("Visitor,VisitorPts,Home,HomePts", "{b},90,{a},99", "{b},101,{a},99"),
    sides("i,j,w_ij,w_ji,t_ij", "1,0,0", "0,1,0", "0,0,1"),
    sides("wine,rival,winner", "{a}", "{b}", "draw"),
]


@pytest.mark.parametrize(("text", "expected"), LAYOUTS, ids=[text.partition("\n")[0] for text, _ in LAYOUTS])
def test_pairs_are_found(text, expected):
    for data in (read(text), read(text, layout="pairs"), rm.read(pd.read_csv(io.StringIO(text)))):
        assert data.orderings() == expected.orderings()
        assert data == expected
        assert data.kind == "pairs"
    assert read("League results\n\n" + text.replace(",", ";")) == expected


@pytest.mark.parametrize(
    ("header", "codes"),
    [
        ("player1,player2,result", ["1", "0"]),
        ("player1,player2,result", ["1", "2"]),
        ("player1,player2,winner", ["0", "1"]),
        ("left,right,winner", ["2", "1"]),
        ("item_a,item_b,outcome", ["1", "-1", "0"]),
        ("model_a,model_b,label", ["0", "1", "0.5"]),
        ("team1,team2,result", ["1", "2", "0"]),
        ("home,away,result", ["W", "L"]),
        ("team1,team2,won", ["True", "False"]),
    ],
)
def test_codes_that_could_mean_either_side_are_asked_for(header, codes):
    text, expected = sides(header, *codes)
    with pytest.raises(rm.DataError, match="do not show whether") as caught:
        read(text)
    offered = dict(re.findall(r'codes="(\S+)" if (\S+) means', str(caught.value)))
    assert offered[",".join(codes).lower()] == codes[0].lower()
    assert read(text, codes=",".join(codes).lower()) == read(text, codes=codes) == expected


def test_several_codes_may_mean_the_same():
    data = read("a,b,vote\nx,y,1\nx,z,2\ny,z,3\ny,x,4\nz,x,5\n", codes="1|2,4|5,3")
    assert data.orderings() == ["x > y", "x > z", "y = z", "x > y", "x > z"]


def test_numbered_items_are_not_confused_with_codes():
    assert read("i,j,winner\n0,1,1\n2,0,2\n1,2,2\n").orderings() == ["1 > 0", "2 > 0", "2 > 1"]
    with pytest.raises(rm.DataError, match="do not show whether"):
        read("item1,item2,result\n1,2,1\n3,1,1\n3,2,2\n")


def test_tallies_become_counts():
    expected = {"x > y": 3, "y > x": 1, "x = y": 2, "z > y": 1200}
    for text in (
        'player1,player2,win1,win2,draws\nx,y,3,1,2\ny,z,0,"1,200",\n',
        "team,opponent,wins,losses,ties,count\nx,y,3,1,2,6\ny,z,0,1200,0,1200\n",
        "a,b,a_wins,ties,n\nx,y,3,2,6\ny,z,0,0,1200\n",
        "winner,loser,draw,count\nx,y,0,3\ny,x,0,1\ny,x,1,2\nz,y,0,1200\n",
    ):
        data = read(text)
        assert dict(zip(data.orderings(), data.counts, strict=True)) == expected


def test_ties_in_which_both_are_bad_can_be_left_out():
    text = "model_a,model_b,a_wins,b_wins,ties,ties_both_bad\nx,y,3,1,2,4\n"
    assert read(text).counts.tolist() == [3, 1, 6]
    assert "both are bad" in str(read(text).describe())
    for columns in ("model_a..ties", ["model_a", "model_b", "a_wins", "b_wins", "ties"]):
        assert read(text, columns=columns).counts.tolist() == [3, 1, 2]
    with pytest.warns(rm.RankmixWarning, match="Skipped 2 rows without an outcome"):
        assert read(sides("model_a,model_b,winner", "a", "b", "both_bad")[0], missing="both_bad") == truth(
            DECIDED
        )


def test_a_judge_repeats_what_they_tallied():
    for text in (
        "rater,a,b,a_wins,b_wins\nann,x,y,2,1\nann,x,z,0,1\nbo,x,y,0,2\n",
        "rater,winner,loser,count\nann,x,y,2\nann,y,x,1\nann,z,x,1\nbo,y,x,2\n",
    ):
        data = read(text)
        assert data.orderings() == ["x > y", "x > y", "y > x", "z > x", "y > x", "y > x"]
        assert (data.judges.tolist(), data.n_judges) == (["ann"] * 4 + ["bo"] * 2, 2)
        assert read(text, judges=False).n_judges == 6


def test_only_a_clearly_named_column_that_repeats_is_the_judge():
    text = (
        "id,prompt,WorkerId,wt,left,right,winner\n1,p,w1,2,x,y,left\n1,p,w2,1,x,y,right\n2,p,w1,2,y,z,tie\n"
    )
    data = read(text, sample_weight="wt")
    assert (data.judges.tolist(), data.sample_weight.tolist()) == (["w1", "w2", "w1"], [2, 1, 2])
    assert list(data.covariates) == ["id", "prompt"]
    assert "'WorkerId' names the judge" in str(data.describe())
    assert read(text, judges="id", sample_weight=False).judges.tolist() == [1, 1, 2]
    assert read(text, judges=False, sample_weight=False).judges is None
    assert read(text.replace("WorkerId", "batch"), sample_weight=False).judges is None
    assert read(text.replace("2,p,w1", "2,p,w3"), sample_weight=False).judges is None
    with pytest.warns(rm.RankmixWarning, match="1 row without a 'WorkerId'"):
        assert read(text + "3,p,,1,x,z,left\n", sample_weight=False).n_judges == 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Avon,Elm,,", r"1 row without an outcome \(row 11\)"),
        ("Avon,Elm,P-P,P-P", "1 row without an outcome"),
        ("Elm,elm,1,0", "1 row with an item against itself"),
        ("Elm,,3,0", "1 row without two items"),
    ],
)
def test_no_row_is_skipped_in_silence(row, message):
    text, expected = sides("home,away,home_goals,away_goals", "2,1", "0,1", "0,0")
    with pytest.warns(rm.RankmixWarning, match=message):
        assert read(f"{text}{row}\n") == expected


def test_faults_are_named():
    text, _ = sides("left,right,winner", "{a}", "{b}", "tie")
    with pytest.raises(rm.DataError, match="row 11, column 'winner': 'Cole' is neither side"):
        read(text + "Avon,Bree,Cole\n")
    with pytest.raises(rm.DataError, match="row 4: 'Dale' is not one of the items"):
        read(text, items=["Avon", "Bree", "Cole"])
    with pytest.raises(rm.DataError, match="no column was found that says which won"):
        read(sides("home,away,city", "Rome", "Oslo")[0])
    for option in ({"partial": "top"}, {"skipped": "keep"}):
        with pytest.raises(ValueError, match=f"{next(iter(option))}.* does not apply to pairs"):
            read(text, **option)
    with pytest.raises(ValueError, match="codes does not apply"):
        read("a,b,c\n1,2,3\n3,1,2\n", codes="1,0")


def test_columns_under_any_headings_are_taken_in_order():
    text, expected = sides("p,q,u,v,z", "2,0,p", "0,1,q")
    options = {"layout": "pairs", "columns": ["p", "q", "u", "v"]}
    with pytest.raises(rm.DataError, match="scores of one match or the wins in several"):
        read(text, **options)
    assert read(text, higher_is_better=True, **options) == expected
    assert read(text, higher_is_better=False, **options)[0].orderings() == ["Avon > Bree"]
    assert read(text, codes="tallies", **options).counts.tolist() == [1, 2, 2, 1, 1, 1, 2]
    assert read(text, layout="pairs", columns="p,q,z") == expected
    assert read(text, layout="pairs", columns="q,p")[0].orderings() == ["Bree > Avon"]


def test_a_matrix_of_wins():
    text = ",x,y,z\nz,4,0,-\nx,-,3,1\ny,7,-,2\n"
    wins = {"x > y": 3, "x > z": 1, "y > x": 7, "y > z": 2, "z > x": 4}

    def tallied(data):
        return dict(zip(data.orderings(), data.counts, strict=True))

    with pytest.warns(rm.RankmixWarning, match='codes="rows"'):
        assert tallied(read(text)) == wins
    assert tallied(read(text, codes="rows")) == tallied(read("winner" + text)) == wins
    assert tallied(read(text, codes="columns")) == {pair[::-1]: n for pair, n in wins.items()}
    square = pd.DataFrame(np.array([[0, 3, 1], [7, 0, 2], [4, 0, 0]]))
    assert tallied(rm.read(square, layout="pairs", items=list("xyz"))) == wins
    assert (
        tallied(rm.read(square.set_axis(list("xyz")).set_axis(list("xyz"), axis=1), layout="pairs")) == wins
    )
    assert read(",x,y,z\nx,X,1,0.5\ny,0,X,1\nz,0.5,0,X\n", layout="pairs").orderings() == [
        "x > y",
        "x = z",
        "y > z",
    ]


def test_a_column_for_each_pair():
    data = read("id,tea vs milk,tea vs cola,milk vs cola\n7,milk,tea,no preference\n9,tea,,cola\n")
    assert data.orderings() == ["milk > tea", "tea > cola", "cola = milk", "tea > milk", "cola > milk"]
    assert (data.kind, data.judges.tolist()) == ("pairs", [7, 7, 7, 9, 9])


@pytest.mark.parametrize(
    "text",
    [
        "A,B\n1,2\n2,1\n1,2\n",
        "left,right,result\n" + "1,2,1\n2,1,0\n1,2,0\n" * 4,
        "winner,loser\n1,2\n2,1\n1,2\n",
        "Choice 1,Choice 2,winner\nx,y,x\ny,z,y\nz,x,z\n",
        "left,right,up,down,result\n" + "1,2,2,4,1\n3,1,4,1,0\n2,4,1,3,1\n4,1,2,2,0\n1,3,1,4,0\n" * 4,
        "first,second\nx,y\ny,z\nz,x\n",
        "Choice 1,Choice 2,vote\nx,y,1\ny,z,0\nz,x,1\n",
        "rank1,rank2,winner\nx,y,x\ny,z,y\nz,x,z\n",
        "top,middle,bottom\n" + "x,y,z\ny,z,x\nz,x,y\n" * 2,
        "name,ann,bo,cy,di\nann,,1,2,3\nbo,3,,1,2\ncy,1,3,,2\ndi,2,1,3,\n",
        "home,away,winner,tea,milk,cola\n" + "x,y,x,1,2,3\ny,z,z,3,1,2\nz,x,z,2,3,1\n" * 3,
    ],
)
def test_rankings_do_not_become_pairs(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert read(text).kind == "rankings"


def test_two_rows_to_a_match():
    text = "match,team,score\n1,x,1\n1,y,2\n2,y,0\n2,z,0\n3,z,3\n3,x,1\n"
    data = read(text, layout="pairs", higher_is_better=True, columns="match..score")
    assert (data.kind, data.orderings()) == ("pairs", ["y > x", "y = z", "z > x"])


def test_a_margin_is_read_by_its_sign():
    text, expected = sides("home,away,margin", "{i}1", "-{i}2", "0")
    with pytest.raises(rm.DataError, match=r'codes="\+,-,0" if a positive number means that .home. won'):
        read(text)
    assert read(text, codes="+,-,0") == expected


def test_scores_explain_codes_only_if_they_agree_with_them():
    text, expected = sides("team1,team2,score1,score2,result", "2,1,0", "0,3,1")
    assert read(text) == expected
    with pytest.raises(rm.DataError, match="do not show whether"):
        read(sides("team1,team2,score1,score2,result", "150{i},1503,0", "150{i},1503,1")[0])


def test_group_names_above_the_headings():
    text, expected = sides("date,home,away,home_score,away_score", "2,1", "0,3")
    header, *rows = text.splitlines()
    assert read("\n".join(["Match,,,Goals,", header, *(f"May,{row}" for row in rows)])) == expected


def test_a_winner_and_a_loser_can_still_be_two_places():
    assert read("winner,loser\nx,y\nz,x\n", partial="top", columns="winner,loser").kind == "rankings"
