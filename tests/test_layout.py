import ast
import re
import subprocess
import sys
from pathlib import Path

import rankmix

PACKAGE = Path(rankmix.__file__).parent
LAYERS = ["kernels", "data", "models", "inference", "evaluation", "plots", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_only_downward():
    for height, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            for name in imported(path):
                parts = name.split(".")
                if parts[0] == "rankmix" and layer != "cli" and parts[1:] != ["__version__"]:
                    assert parts[1] in LAYERS[: height + 1], (path, name)
                assert layer != "data" or parts[0] not in ("jax", "numpyro"), (path, name)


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
