"""NumPyro works whatever was imported before it. Only a fresh process can show that."""

import subprocess
import sys

import pytest

# ArviZ 1.x leaves a lazy NumPyro behind, and the first import of one of its subpackages is what matters.
OPENINGS = {
    "as in the manual": "import arviz; import rankmix as rm; rm.models.LatentCenters",
    "as in unpickling a fit": "import rankmix, arviz; import rankmix.inference.fitting.result",
}
USE = """
import numpyro
from numpyro.infer.util import log_density
assert log_density(lambda: numpyro.factor("ranks", -1.5), (), {}, {})[0] == -1.5
"""


@pytest.mark.parametrize("opening", OPENINGS.values(), ids=OPENINGS)
def test_numpyro_works_after_arviz(opening):
    done = subprocess.run([sys.executable, "-c", opening + USE], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
