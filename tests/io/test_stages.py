"""Reading is a line of stages, and imports within io/ point one way."""

import subprocess
import sys

import pytest

from tests.source import IMPORTS

# What the stages share. Each may import those before it.
SHARED = ["files", "csv_output", "notation", "values", "ballot_rules", "evidence"]
# In the order of the line, each with its folders or modules.
STAGES = [["decoding"], ["tables", "formats"], ["candidates"], ["choice"], ["layouts"]]
DRIVERS = ["reading", "writing", "written_layouts", "written_items", "item_table", "judge_table"]


def within(module, place):
    return module == place or module.startswith(f"{place}.")


def imports_of(place):
    return {name for module, names in IMPORTS.items() if within(module, place) for name in names}


def parts_imported_by(part):
    return {name.split(".")[1] for name in imports_of(f"io.{part}") if within(name, "io")} - {part}


def test_every_part_of_io_has_its_place():
    parts = {module.split(".")[1] for module in IMPORTS if module.startswith("io.")}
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


def test_neither_data_nor_io_imports_jax():
    program = "".join(
        f"import rankmix.{module}\n" for module in IMPORTS if module.split(".")[0] in ("data", "io")
    )
    program += "import sys; assert not {'jax', 'jaxtyping'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
