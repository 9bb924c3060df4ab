import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests are small, so compiling takes most of their time. The benchmarks run the optimised programs.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data and reference values, which stands beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the ../shared folder of real data and reference values is absent")
    return SHARED


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
