import os
import subprocess
import sys
import warnings
import zlib

import pytest

from rankmix.cli.cache import replacing_damaged_entries

KEY = "jit_f-" + "0" * 64
# Five programs of one name, so that their warnings read alike.
PROGRAMS = """
import jax, numpy as np
from rankmix.cli.cache import replacing_damaged_entries
with replacing_damaged_entries():
    print([int(jax.jit(lambda x: x.sum())(np.arange(n))) for n in range(2, 7)])
"""


def python(folder, *arguments):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(folder), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    environment = os.environ | cache | {"XDG_CACHE_HOME": str(folder.parent)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_damaged_entries_are_replaced_and_nothing_else_is_touched(tmp_path):
    folder = tmp_path / "mine"
    expected = python(folder, "-c", PROGRAMS)
    sound, *damaged = sorted(folder.iterdir())
    faults = [b"", sound.read_bytes()[:100], b"garbage", zlib.compress(b"unpacks, but is no program")]
    for entry, fault in zip(damaged, faults, strict=True):
        entry.write_bytes(fault)
    for name in ("notes.txt", "my-cache", f"{KEY}-cache"):
        (folder / name).write_text("not of this run")
    before = contents(folder)

    assert python(folder, "-c", PROGRAMS) == expected
    after = contents(folder)
    assert after.keys() == before.keys()
    assert {name for name in after if after[name] != before[name]} == {entry.name for entry in damaged}
    assert python(folder, "-c", PROGRAMS) == expected
    assert contents(folder) == after


def test_a_command_repairs_its_cache_in_silence(tmp_path):
    folder, command = tmp_path / "jax", ["-m", "rankmix", "fit", "song"]
    expected = python(folder, *command)
    entries = list(folder.iterdir())
    for entry in entries:
        entry.write_bytes(b"")
    assert python(folder, *command) == expected
    assert entries and all(entry.stat().st_size for entry in entries)


@pytest.mark.parametrize(
    ("cache_key", "error"),
    [
        (KEY, PermissionError("denied")),
        (KEY, MemoryError()),
        (KEY, RuntimeError("RESOURCE_EXHAUSTED: out of memory")),
        ("my", zlib.error("truncated")),
    ],
)
def test_a_file_that_is_not_known_to_be_a_damaged_entry_stays(tmp_path, monkeypatch, cache_key, error):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    entry = tmp_path / f"{cache_key}-cache"
    entry.touch()
    with pytest.warns(UserWarning, match="Error reading"), replacing_damaged_entries():
        try:
            raise error
        except Exception:
            warnings.warn("Error reading persistent compilation cache entry for 'jit_f'", stacklevel=1)
    assert entry.exists()
