"""What is imported, and that NumPyro works in any order. Only a fresh process can show these."""

import subprocess
import sys

import pytest

# ArviZ 1.x leaves a lazy NumPyro behind, and the first import of one of its subpackages is what matters.
OPENINGS = {
    "as in the manual": "import arviz; import rankmix as rm; rm.models.LatentCenters",
    "as in unpickling a fit": "import rankmix, arviz; import rankmix.inference.fitting.result",
    "ArviZ between a fit and a distribution": "import rankmix as rm; rm.fit; import arviz; rm.models.ISR",
    "ArviZ through rankmix": "from rankmix.inference.diagnostics.arviz_bridge import arviz; arviz()",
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


def test_a_fit_and_a_posterior_load_only_what_they_need():
    program = """
import sys
import rankmix as rm
data = rm.datasets.load("apa")
rm.select(data, models=["kendall", "plackett_luce"], k=1).best.summary()
assert not {"numpyro", "arviz", "scipy.stats", "scipy.sparse.csgraph"} & set(sys.modules)
assert "worth as few as" in rm.sample_posterior(data, chains=1, draws=10, warmup=50).summary()
assert not {"arviz", "xarray", "matplotlib", "scipy.stats"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
