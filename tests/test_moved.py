"""What a release pickled still opens, although its classes have moved."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from tests.make_pickled import FOLDER, behaviour

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_released_pickle_behaves_as_it_did(path):
    stored = pickle.loads(path.read_bytes())
    found, expected = behaviour(path.stem, stored), json.loads(path.with_suffix(".json").read_text())
    assert found.keys() == expected.keys() and repr(stored)
    for name, value in expected.items():
        if isinstance(value, dict):
            assert found[name] == pytest.approx(value)
        else:
            np.testing.assert_allclose(np.array(found[name], float), np.array(value, float), atol=1e-6)


def test_a_pickle_opens_before_rankmix_is_imported():
    program = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    command = [sys.executable, "-c", program, FOLDER / "0.1.0" / "tree.pickle"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "RankTree", done.stderr
