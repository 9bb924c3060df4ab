import base64
import csv
import gzip
import html
import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli.main import run
from rankmix.report.analysis import agreement, analyse
from rankmix.report.page import render
from rankmix.report.plan import plan
from tests.mixtures import paired

ITEMS = ["<script>", "$x$", "=1+1", '<img src="x.png" onerror="alert(1)">']


def report(folder, table, *options):
    table.to_csv(folder / "in.csv", index=False)
    assert run(["report", str(folder / "in.csv"), "-o", str(folder / "out.html"), *options]) == 0
    return folder / "out.html"


def section(path, name):
    found = re.search(f'<section id="{name}".*?</section>', path.read_text("utf-8"), re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found[0])).split())


def memberships(path):
    packed = re.search('data-csv="([^"]*)"', path.read_text("utf-8"))[1]
    return pd.read_csv(io.BytesIO(gzip.decompress(base64.b64decode(packed))))


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Two planted groups, a row that ranks only two items, and a blank row."""
    rng, group = np.random.default_rng(0), (np.arange(120) >= 80).astype(int)
    scores = rng.normal(0, 0.6, (120, 4)) - np.array([[2, 3, 1, 4], [4, 1, 3, 2]])[group]
    table = rm.Rankings.from_scores(scores, items=ITEMS).to_frame()
    table.iloc[5], table.iloc[6] = [2, 0, 1, 0], 0
    table = table.replace(0, np.nan).assign(
        **{"<b>side</b>": np.array(["</script>", "@left"])[group], "RespondentID": 9000 + 7 * np.arange(120)}
    )
    return report(tmp_path_factory.mktemp("survey"), table, "-m", "kendall", "-k", "1-3")


def test_the_findings_are_the_planted_ones(survey):
    findings = section(survey, "findings")
    assert "The best description is 2 groups" in findings
    assert re.search(r"Group 0 \(6\d% of the judges\) puts “=1\+1” first, and “<img", findings)
    assert re.search(r"Group 1 \(3\d% of the judges\) puts “\$x\$” first, and “<script>” last", findings)
    assert "differ most in “<b>side</b>”" in findings


def test_the_page_says_what_it_assumed_and_left_out(survey):
    assert "assuming --partial top" in section(survey, "warnings")
    assert "Judges who rank nothing, and are not counted: 1." in section(survey, "reading")
    assert "RespondentID" in section(survey, "left-out")


def test_the_memberships_follow_the_input_rows(survey):
    table = memberships(survey)
    assert table["row"].tolist() == list(range(1, 121))
    assert table.index[table["group"].isna()].tolist() == [6]
    assert (table["group"] == (np.arange(120) >= 80)).mean() > 0.9


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_works_in_a_browser(survey, browser, width):
    page = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page()
    trouble, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(str(what)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(survey.as_uri())
    assert sorted(page.locator("#consensus td.text").all_inner_texts()) == sorted(ITEMS)
    assert page.locator("script").count() == 1
    assert page.evaluate("document.images.length > 5 && [...document.images].every(i => i.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the memberships").click()
    text = download.value.path().read_text()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), memberships(survey))
    assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(io.StringIO(text)) for cell in row)
    assert trouble == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [survey.as_uri()]


def test_names_are_text_in_the_figures(survey):
    first = re.search(r"data:image/svg\+xml;base64,([^\"]*)", survey.read_text("utf-8"))[1]
    svg = base64.b64decode(html.unescape(first)).decode()
    assert ">&lt;script&gt;</text>" in svg
    assert ">$x$</text>" in svg


def test_several_questions_of_a_few_judges(tmp_path):
    rng = np.random.default_rng(0)
    parts = [
        rm.Rankings.from_scores(rng.random((6, 4)), items=[f"{name}:{item}" for item in "abcd"]).to_frame()
        for name in ("tea", "cake")
    ]
    path = report(tmp_path, pd.concat(parts, axis=1), "-m", "kendall")
    assert all(f"In “{name}”, the consensus" in section(path, "findings") for name in ("tea", "cake"))
    assert "More than 1 group: 6 judges cannot show more" in section(path, "left-out")


def test_many_items_go_to_komeans(tmp_path):
    truth = rm.simulate.swapped_orders(n_items=120, k=3, n=60, row_swaps=20)
    path = report(tmp_path, truth.data.to_frame().add_prefix("item "), "--layout", "ranks")
    assert "shown as 3 groups" in section(path, "findings")
    assert "slow on 120 items" in section(path, "left-out")
    assert rm.metrics.fuzzy_adjusted_rand(memberships(path)["group"], truth.labels) == 1


def test_the_plan_follows_the_data_and_yields_to_the_user():
    apa = {"": rm.datasets.load("apa")}
    assert (plan(apa, [], None).models, plan(apa, [], None).k) == (
        ["kendall", "plackett_luce", "isr"],
        [1, 2, 3, 4, 5],
    )
    assert vars(plan(apa, ["ulam"], [7])) == {"models": ["ulam"], "k": [7], "left_out": []}
    full = rm.Rankings.from_scores(np.random.default_rng(0).random((200, 36)))
    subsets = plan({"": rm.simulate.censor(full, kind="subset", keep=6)}, [], None)
    assert subsets.models == ["plackett_luce"]
    assert subsets.left_out[0].startswith("The kendall model: ")


def test_agreement_counts_settled_pairs():
    data = rm.Rankings([[2, 3, 1], [1, 0, 0]], partial="top")
    # The first row agrees on its 3 pairs, and the second on 1 of its 2.
    assert agreement(data, np.array([[2, 3, 1]]), np.array([[1], [2]])) == pytest.approx([5 / 7])


@pytest.mark.parametrize(
    ("options", "message"), [(["-m", "kendal"], "unknown model"), (["-k", "9"], "6 distinct rows")]
)
def test_bad_options_leave_no_page(tmp_path, capsys, options, message):
    assert run(["report", "living_places", "-o", str(tmp_path / "out.html"), *options]) != 0
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out.html").exists()


def test_the_command_and_the_plots_load_no_more_than_they_need():
    code = (
        "import sys, rankmix.cli.commands.report; assert 'matplotlib' not in sys.modules;"
        "import rankmix.plots; assert not {'jax', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def page_of(folder, data, **options):
    analysis = analyse(data, **{"models": [], "k": None, "seed": 0} | options)
    (folder / "out.html").write_text(render(analysis, title="test", cautions=[]), "utf-8")
    return folder / "out.html"


def test_a_page_on_weighted_judges_of_pairs_counts_judges_and_weighs_them(tmp_path):
    data = paired(60, 6)
    weights = np.where(data.judges < 20, 4.0, 1.0)
    covariates = pd.DataFrame({"wt": weights, "odd": data.judges % 2 == 1})
    path = page_of(tmp_path, data.internal_with(sample_weight=weights, covariates=covariates), k=[1, 2])
    assert "60 judges with 360 answers, under survey weights that make them count as 40.0" in path.read_text()
    assert "2 groups of judges, under the Bradley-Terry model" in section(path, "findings")
    ranks = data.ranks[:, 0]
    won = weights @ (ranks == 1) / (weights @ (ranks > 0))
    assert re.search(rf" a \d+ {won:.0%} {1 - won:.0%}", section(path, "consensus"))
    table = memberships(path)
    np.testing.assert_array_equal(table[["judge", "sample_weight"]].T, [data.judges, weights])


def test_the_plan_suits_pairs_and_choices():
    draws = plan({"": rm.Rankings.from_pairs([*"abc"] * 20, [*"bca"] * 20, [1, 0.5, 0] * 20)}, [], None)
    assert (draws.models, draws.k) == (["davidson"], [1])
    assert "--judges" in draws.left_out[-1]
    shown = np.arange(200).reshape(50, 4)  # more items than a mixture of rankings is planned for
    choices = rm.Rankings.from_choices(shown, shown[:, 1], shown[:, 2], judges=np.arange(50) // 2)
    picks = plan({"": choices}, [], None)
    assert (picks.models, picks.k) == (["maxdiff", "plackett_luce"], [1, 2])


def test_the_consensus_of_pairs_allows_for_who_met_whom(tmp_path):
    # "b" wins the largest share, but only against the weakest, and loses to "a".
    data = rm.Rankings.from_pairs([*"abbc"], [*"bacb"], counts=[14, 6, 180, 20])
    assert "puts “a” first, and “c” last" in section(page_of(tmp_path, data), "findings")
