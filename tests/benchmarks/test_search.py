import subprocess

import pytest

from benchmarks import search
from benchmarks.search import Side

# Its log-likelihood spells out what it was asked, and how many fits came before.
TOY_PACKAGE = """
from types import SimpleNamespace

calls = []

def read(path, partial):
    return path

def fit(data, *, model, k, seed, starts=None):
    calls.append(k)
    return SimpleNamespace(loglik=100 * k + 10 * seed + len(calls))
"""
TOY_COMMAND = """
import json, os, sys

print(json.dumps([os.environ["XDG_CACHE_HOME"], os.environ.get("JAX_COMPILATION_CACHE_DIR")]))
sys.exit(sys.argv[1] != "fit")
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "rankmix").mkdir()
    (tmp_path / "rankmix/__init__.py").write_text(TOY_PACKAGE)
    (tmp_path / "rankmix/__main__.py").write_text(TOY_COMMAND)
    return tmp_path


@pytest.mark.parametrize(
    ("quick_warm_up", "expected"), [(True, [[202, 213], [304, 315]]), (False, [[202, 213], [305, 316]])]
)
def test_a_side_times_its_own_code_after_warming_up(toy, quick_warm_up, expected):
    found = search.warm_fits(Side(toy, 2, quick_warm_up), "file", {"partial": "top"}, "kendall", [2, 3])
    assert [[fit["loglik"] for fit in fits] for fits in found] == expected


def test_a_command_uses_only_the_cache_that_it_is_given(toy, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "filled")
    assert search.run_command(Side(toy, 1), ["fit"], "empty")[0] == ["empty", None]
    with pytest.raises(subprocess.CalledProcessError):
        search.run_command(Side(toy, 1), ["fail"], "empty")


def test_a_side_that_imports_other_code_is_refused(tmp_path, capsys):
    with pytest.raises(RuntimeError, match="imported"):
        search.run_command(Side(tmp_path, 1), ["fit"], "empty")
    with pytest.raises(SystemExit):
        search.main(["--release", str(tmp_path)])
    assert "holds no rankmix package" in capsys.readouterr().err


def test_the_row_of_an_optimum():
    def fit(loglik, seconds, compilations=0):
        return {
            "loglik": loglik,
            "seconds": seconds,
            "cpu_seconds": 2 * seconds,
            "compilations": compilations,
        }

    ours, release = [fit(-99.9, 1), fit(-100, 2), fit(-130, 9)], [fit(-101.9, 10), fit(-105.9, 14, 3)]
    assert search.optimum_cells(-99.9, (ours, release)) == (
        "-99.9",
        "0.1 / 4.0",
        "30.1 / 6.0",
        "-100: 2 of 3 / 0 of 2",
        "2 / 12 (0 / 1 timed fits compiled)",
        "4 / 24",
        "6.0x",
    )
