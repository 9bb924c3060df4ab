"""The rules of docs/architecture.md, checked on the source."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import rankmix
from tests.source import IMPORTS, PACKAGE, PATHS, TREES, imported_names

TESTS = Path(__file__).parent
LAYERS = [
    "moved",
    "kernels",
    "data",
    "io",
    "planning",
    "models",
    "inference",
    "evaluation",
    "loading",
    "plots",
    "report",
    "cli",
]
# `Rankings.to_csv` and `to_preflib` are public, so they must hand their rows up to the writers.
UPWARD = {("data.rankings", "io.writing")}
# The other folders of `inference` that each may use. Every method may use the modules beside the folders.
METHODS = {
    "mixture": set(),
    "diagnostics": {"mixture"},
    "em": {"mixture"},
    "sem": {"mixture", "em"},
    "uncertainty": {"mixture", "em", "sem", "diagnostics"},
    "bayes": {"mixture", "em", "diagnostics", "uncertainty"},
    "fitting": {"mixture", "em", "sem", "diagnostics", "uncertainty"},
    **{method: set() for method in ("consensus", "cca", "komeans", "trees", "unfolding")},
}
MOST_MODULES = 15
# The interfaces of NamedTuple and of NumPyro's distributions.
PRIVATE_IN_NAME_ONLY = {"_replace", "_fields", "_asdict", "_make", "_batch_shape"}


def test_imports_point_only_downward():
    def height(module):
        return LAYERS.index(module.split(".")[0])

    upward = {(a, b) for a, imports in IMPORTS.items() for b in imports if height(b) > height(a)}
    assert upward == UPWARD


def test_no_module_is_in_an_import_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(
        IMPORTS
    )  # a circle raises, and is named


def test_a_method_imports_only_the_folders_that_it_builds_on():
    def folder(module):
        parts = module.split(".")
        return parts[1] if parts[0] == "inference" and PATHS[module].parent != PACKAGE / "inference" else None

    for module, imports in IMPORTS.items():
        if module.startswith("inference."):
            allowed = {None, folder(module), *(METHODS[folder(module)] if folder(module) else ())}
            assert {other for other in imports if folder(other) not in allowed} == set(), module


def test_no_folder_is_crowded():
    for package in PACKAGE.rglob("__init__.py"):
        assert len(list(package.parent.glob("[!_]*.py"))) <= MOST_MODULES, package.parent


def test_no_module_reaches_into_the_private_names_of_another():
    def is_private(name):
        return name.startswith("_") and not name.startswith("__") and name not in PRIVATE_IN_NAME_ONLY

    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {
            node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        inherited = {
            node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls", "super()")
        }
        used = {node.attr for node in attributes} - defined - inherited
        used |= {name.rpartition(".")[2] for name in imported_names(tree) if name.startswith("rankmix.")}
        assert not set(filter(is_private, used)), module


def test_costs_stand_only_in_the_planner():
    figure = re.compile(r"nanosecond|^\w*_BUDGET =|^\w*_COST = [\d.]+e([5-9]|\d\d)", re.M)
    with_costs = {module for module, path in PATHS.items() if figure.search(path.read_text("utf-8"))}
    assert {module for module in with_costs if not module.startswith("planning")} == set()


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {
        "benchmarks",
        "released",
    }


def test_no_algorithm_asks_which_family_it_has():
    for path in (PACKAGE / "inference").rglob("*.py"):
        assert not re.search(r"family\.name\s*(==|!=|in\b)", path.read_text()), path


def test_help_and_describe_do_not_import_jax():
    program = (
        "import sys; from rankmix.cli.main import run; "
        "assert run(['--help']) == run(['fit', '--help']) == run(['describe', 'apa']) == 0; "
        "assert 'jax' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_every_public_name_loads_and_has_a_docstring():
    for name in rankmix.__all__:
        assert getattr(rankmix, name).__doc__, name


def test_the_public_modules_list_only_documented_functions():
    manual = "".join(page.read_text("utf-8") for page in (PACKAGE.parent / "docs").glob("*.md"))
    for module in (rankmix.datasets, rankmix.metrics, rankmix.plots, rankmix.simulate):
        for name in dir(module):
            assert getattr(module, name).__doc__, name
            assert re.search(rf"[`.]{name}[`(]", manual), name
