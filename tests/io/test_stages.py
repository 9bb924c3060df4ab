"""Reading is a line of stages, and imports within io/ point one way."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rankmix

PACKAGE = Path(rankmix.__file__).parent

# What the stages share. Each may import those before it.
SHARED = ["files", "csv_output", "notation", "values", "ballot_rules", "evidence"]
# In the order of the line, each with its folders or modules.
STAGES = [["decoding"], ["tables", "formats"], ["candidates"], ["choice"], ["layouts"]]
DRIVERS = ["reading", "writing"]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported(module):
    """The package's modules that one imports, in functions and under TYPE_CHECKING too."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                full = f"{node.module}.{alias.name}"
                names.add(full if full.removeprefix("rankmix.") in MODULES else node.module)
    return {name.removeprefix("rankmix.") for name in names if name.startswith("rankmix.")}


def within(module, place):
    return module == place or module.startswith(f"{place}.")


IMPORTS = {module: imported(module) for module in MODULES if within(module, "io") or within(module, "data")}


def imports_of(place):
    return {name for module, names in IMPORTS.items() if within(module, place) for name in names}


def parts_imported_by(part):
    return {name.split(".")[1] for name in imports_of(f"io.{part}") if within(name, "io")} - {part}


def test_every_part_of_io_has_its_place():
    parts = {module.split(".")[1] for module in MODULES if module.startswith("io.")}
    assert parts == {*SHARED, *(part for stage in STAGES for part in stage), *DRIVERS, "saved"}


@pytest.mark.parametrize("stage", STAGES, ids="+".join)
def test_a_stage_imports_no_other_stage(stage):
    for position, part in enumerate(stage):
        assert parts_imported_by(part) <= {*SHARED, *stage[:position]}


def test_what_the_stages_share_imports_none_of_them():
    for position, part in enumerate(SHARED):
        assert parts_imported_by(part) <= set(SHARED[:position]), part


def test_the_archive_needs_nothing_of_the_reader():
    assert parts_imported_by("saved") == {"files"}


def test_io_knows_nothing_above_it():
    assert {name.split(".")[0] for name in imports_of("io")} <= {"io", "data", "kernels"}


def test_the_only_upward_import_is_of_the_writers():
    upward = {
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if within(module, "data") and not (within(name, "data") or within(name, "kernels"))
    }
    assert upward == {("data.rankings", "io.writing")}


def test_no_import_closes_a_circle():
    TopologicalSorter(IMPORTS).prepare()


def test_neither_data_nor_io_imports_jax():
    program = "".join(f"import rankmix.{module}\n" for module in IMPORTS)
    program += "import sys; assert not {'jax', 'jaxtyping'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
