"""The Python in the README and the manual runs, and their links lead somewhere."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest

import rankmix

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = {
    page.name: re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M) for page in PAGES
}
matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", [name for name, blocks in CODE.items() if blocks])
def test_the_code_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in CODE[name]:
        exec(compile(block, name, "exec"), namespace)


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )


def test_the_interface_page_lists_every_public_name():
    text = (ROOT / "docs" / "interface.md").read_text("utf-8")
    assert [name for name in [*rankmix.__all__, *rankmix.models.__all__] if f"`{name}`" not in text] == []


def test_the_examples_in_docstrings_hold():
    package = Path(rankmix.__file__).parent
    for path in package.rglob("*.py"):
        if ">>>" in path.read_text("utf-8"):
            module = import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            assert doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE).failed == 0, path
