import io
import warnings

import pandas as pd
import pytest

import rankmix as rm

pytestmark = pytest.mark.filterwarnings("error")

ITEMS = ["Apple", "Cherry", "Date", "Elder", "Fig", "Lime"]
OFFERS = [["Apple", "Cherry", "Date", "Fig"], ["Cherry", "Elder", "Fig", "Lime"]]
# For each judge and task, the places of the best and of the worst.
PLACES = [[(2, 0), (1, 3)], [(1, 2), (0, 1)], [(3, 1), (2, 0)], [(0, 3), (3, 2)], [(2, 1), (1, 0)]]
SETS = [(judge, task, OFFERS[task], *PLACES[judge][task]) for judge in range(5) for task in range(2)]


def truth(worst=True):
    shown = [offer for _, _, offer, _, _ in SETS]
    best = [offer[place] for _, _, offer, place, _ in SETS]
    return rm.Rankings.from_choices(
        shown, best, [offer[place] for *_, offer, _, place in SETS] if worst else None
    )


def read(text, **options):
    return rm.read(io.StringIO(text), **options)


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def by_set(header, spell, worst=True, join=None):
    """A row for each set. `spell` makes a pick from the items shown and its place."""
    rows = (
        [judge, *([join(offer)] if join else offer), *(spell(offer, place) for place in ends[: 1 + worst])]
        for judge, _, offer, *ends in SETS
    )
    return lines(header, rows)


def marks(size, best, worst, words):
    return [words[0] if place == best else words[1] if place == worst else words[2] for place in range(size)]


def long(header, *words, row=lambda judge, task, item, mark: [judge, task, item, mark]):
    rows = (
        row(judge, task, item, mark)
        for judge, task, offer, *ends in SETS
        for item, mark in zip(offer, marks(4, *ends, words), strict=True)
    )
    return lines(header, rows)


def by_judge(header, cells):
    rows = (
        [f"R_{judge}", *(cell for task in (0, 1) for cell in cells(OFFERS[task], *PLACES[judge][task]))]
        for judge in range(5)
    )
    return lines(header, rows)


def qualtrics(best, worst, display):
    """Each task has a column for every item, and `display` gives the columns of its display order."""
    tags, texts = ["ResponseId"], ["Response ID"]
    for task in ("Q1", "Q2"):
        suffixes = [f"_{i}" for i in range(1, 7)] if display == "split" else [""]
        tags += [*(f"{task}_{i}" for i in range(1, 7)), *(f"{task}_DO{suffix}" for suffix in suffixes)]
        texts += [
            *(f"Which do you like most and least? - {item}" for item in ITEMS),
            *["Display Order"] * len(suffixes),
        ]

    def cells(offer, *ends):
        mark_of = dict(zip(offer, marks(4, *ends, (best, worst, "")), strict=True))
        order = {
            "numbers": ["|".join(str(ITEMS.index(item) + 1) for item in offer)],
            "names": ["|".join(offer)],
            "split": [offer.index(item) + 1 if item in offer else "" for item in ITEMS],
        }
        return [*(mark_of.get(item, "") for item in ITEMS), *order[display]]

    return by_judge("\n".join(map(",".join, [tags, texts, ["{ImportId}"] * len(tags)])), cells)


def name(offer, place):
    return offer[place]


SHOWN = "respondent,item_A,item_B,item_C,item_D"
FORMS = "Name," + ",".join(f"Pick two [{item}]" for offer in OFFERS for item in offer)
BEST_WORST = {
    "names": by_set(f"{SHOWN},best,worst", name),
    "letters": by_set(f"{SHOWN},most,least", lambda offer, place: "ABCD"[place]),
    "positions": by_set(
        "id,opt1,opt2,opt3,opt4,Most important,Least important", lambda offer, place: place + 1
    ),
    "headings": by_set(f"{SHOWN},overall_pos,overall_neg", lambda offer, place: f"item_{'ABCD'[place]}"),
    "listed": by_set("judge,shown,best,worst", name, join="|".join),
    "quoted list": by_set("judge,options,best_item,worst_item", name, join=lambda offer: f'"{offer}"'),
    "long": long("id,block,issue,value", 1, -1, 0),
    "long words": long("respondent,set,item,answer", "Best", "Worst", ""),
    "long flags": long("resp_id,task,item,best,worst", "1,0", "0,1", "0,0"),
    "long with places": long(
        "id,ques,alt,flavour,choice",
        1,
        -1,
        0,
        row=lambda j, t, item, mark: [j, t, OFFERS[t].index(item), item, mark],
    ),
    "tasks side by side": by_judge(
        "id,"
        + ",".join(
            f"set{t}_{part}" for t in (1, 2) for part in ("item1", "item2", "item3", "item4", "best", "worst")
        ),
        lambda offer, best, worst: [*offer, best + 1, worst + 1],
    ),
    "a column per item": lines(
        "judge," + ",".join(ITEMS),
        (
            [
                judge,
                *(dict(zip(offer, marks(4, *ends, (1, -1, 0)), strict=True)).get(item, "") for item in ITEMS),
            ]
            for judge, _, offer, *ends in SETS
        ),
    ),
    "Google Forms": by_judge(FORMS, lambda offer, *ends: marks(4, *ends, ("Best", "Worst", ""))),
    "Qualtrics": qualtrics("Most preferred", "Least preferred", "numbers"),
    "Qualtrics with names": qualtrics("Best", "Worst", "names"),
    "Qualtrics split": qualtrics("Most", "Least", "split"),
}
BEST_ONLY = {
    "names": by_set(f"{SHOWN},choice", name, worst=False),
    "positions": by_set(
        "user,option_1,option_2,option_3,option_4,chosen", lambda offer, place: place + 1, worst=False
    ),
    "long": long("person,trial,product,chosen", "TRUE", "FALSE", "FALSE"),
    "long with numbered sets": long(
        "id,chid,alt,choice", "yes", "no", "no", row=lambda j, t, *rest: [j, 2 * j + t, *rest]
    ),
}


@pytest.mark.parametrize(
    ("layouts", "layout"),
    [(own, key) for own in (BEST_WORST, BEST_ONLY) for key in own],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_choices_are_found(layouts, layout):
    text = layouts[layout]
    for data in (read(text), read(text, layout="choices"), rm.read(pd.read_csv(io.StringIO(text)))):
        assert data.orderings() == truth(layouts is BEST_WORST).orderings()
        assert (data.kind, data.items) == ("choices", tuple(ITEMS))
        assert pd.factorize(data.judges)[0].tolist() == [judge for judge, *_ in SETS]


@pytest.mark.parametrize("codes", ["1,2", "2,1"])
def test_which_code_is_best_is_asked_for(codes):
    best, worst = codes.split(",")
    for text in (qualtrics(best, worst, "numbers"), long("id,set,item,choice", best, worst, 0)):
        with pytest.raises(rm.DataError, match=f'codes="{codes}" if {best} is the best'):
            read(text)
        assert read(text, codes=codes).orderings() == truth().orderings()


def test_without_the_items_shown_it_says_what_is_assumed():
    text = "id,best,worst\n1,tea,milk\n2,juice,milk\n3,milk,tea\n"
    with pytest.warns(rm.RankmixWarning, match="assumed that each row was shown all 3"):
        assert read(text).orderings() == ["tea > juice > milk", "juice > tea > milk", "milk > juice > tea"]
    assert read(text, items=["tea", "milk", "juice", "cola"]).orderings()[0] == "tea > juice = cola > milk"
    with pytest.warns(rm.RankmixWarning, match="a task showed those that anyone picks"):
        data = read(
            by_judge(
                "Name,Q1 [Most],Q1 [Least],Q2 [Most],Q2 [Least]",
                lambda offer, *ends: [offer[i] for i in ends],
            )
        )
    assert data.orderings() == truth().orderings()


def test_traits_of_the_same_items_are_separate_questions():
    text = "variety_a,variety_b,variety_c,yield_best,yield_worst,taste_best,taste_worst\n"
    text += "x,y,z,A,B,C,A\nw,z,x,B,C,,\n"
    questions = rm.read_questions(io.StringIO(text))
    assert questions["yield"].orderings() == ["x > z > y", "z > w > x"]
    assert questions["taste"].orderings() == ["z > y > x", ""]
    assert read(text, columns="taste") == questions["taste"]


def test_numbers_that_could_be_items_or_places_are_asked_about():
    text = "item1,item2,item3,best,worst\n2,3,1,1,2\n3,1,2,2,3\n"
    with pytest.raises(rm.DataError, match='codes="names" for items, or codes="1,2,3" for places'):
        read(text, layout="choices")
    assert read(text, codes="names").orderings()[0] == "1 > 3 > 2"
    assert read(text, codes="1,2,3").orderings()[0] == "2 > 1 > 3"


def test_faulty_sets_are_named():
    text = BEST_WORST["names"]
    with pytest.raises(rm.DataError, match="row 12, column 'best': 'Lime' is not among the items shown"):
        read(text + "9,Apple,Date,Fig,,Lime,Fig\n")
    with pytest.warns(rm.RankmixWarning, match=r"both the best and the worst as unanswered \(row 12\)"):
        assert read(text + "9,Apple,Date,Fig,,Fig,Fig\n").orderings()[-1] == ""
    assert read(text + "9,Apple,Date,Fig,,,Date\n").orderings()[-1] == "Apple = Fig > Date"
    with pytest.warns(rm.RankmixWarning, match="several bests"):
        assert read(BEST_WORST["long"] + "9,0,Fig,1\n9,0,Date,1\n9,0,Lime,0\n").n_judges == 5


def test_columns_under_any_headings_are_taken_in_order():
    text = by_set("who,p,q,r,s,up,down", name)
    assert read(text, layout="choices", columns="p..down") == truth()
    assert read(text, layout="choices", columns="p..up") == truth(worst=False)
    text = long("who,when,what,how,w", "1,2", "-1,2", "0,2")
    data = read(text, layout="choices", columns="who..how", judges="who", sample_weight="w")
    assert (data.orderings(), data.n_judges, set(data.sample_weight)) == (truth().orderings(), 5, {2})


@pytest.mark.parametrize(
    "text",
    [
        "best,middle,worst\n" + "x,y,z\ny,z,x\nz,x,y\n" * 2,
        "Choice 1,Choice 2,Choice 3,favourite\nx,y,z,x\ny,z,x,y\nz,x,y,z\n",
        "judge,item,rank\n1,x,1\n1,y,0\n1,z,0\n2,x,0\n2,y,1\n2,z,0\n",
        "tea,milk,cola,best,worst\n" + "1,2,3,tea,cola\n3,1,2,milk,tea\n2,3,1,cola,milk\n" * 2,
        "tea,milk,cola\nMost liked,2,Least liked\nLeast liked,Most liked,2\n2,Least liked,Most liked\n",
        "judge,item,rank,chosen\n1,x,1,1\n1,y,3,0\n1,z,2,0\n2,x,2,0\n2,y,1,1\n2,z,3,0\n",
        "item1,item2,item3,favourite\n" + "x,y,z,x\ny,z,x,y\nz,x,y,z\n" * 2,
        "tea,milk,cola\n1,2,\n,1,2\n2,,1\n",
        "tea,milk,cola\n1,0,0\n0,1,0\n0,0,1\n1,0,0\n",
    ],
)
def test_rankings_do_not_become_choices(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert read(text).kind == "rankings"


def test_long_form_may_repeat_the_names_of_the_picks():
    rows = ([*key, item, offer[best], offer[worst]] for *key, offer, best, worst in SETS for item in offer)
    assert read(lines("id,set,item,best,worst", rows)).orderings() == truth().orderings()


def test_a_slip_in_a_grid_is_named():
    with pytest.raises(rm.DataError, match="'Bset' marks neither the best nor the worst"):
        read(BEST_WORST["Google Forms"].replace("Best", "Bset", 1))
