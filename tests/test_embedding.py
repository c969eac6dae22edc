import subprocess
import sys

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from systems import dense_system

EXAMPLE = ROOT / "examples" / "cython"


@pytest.mark.skipif(
    sys.platform == "win32", reason="on Windows setuptools uses MSVC, which lacks the vector types"
)
def test_a_cython_consumer_builds_and_runs(tmp_path):
    for source in EXAMPLE.glob("*.py*"):
        (tmp_path / source.name).write_bytes(source.read_bytes())
    rng = np.random.default_rng(0)
    A, B, C = dense_system([0.9, 0.5, 0.1], 2, 4, rng)
    u, y = rng.standard_normal((99, 2)), rng.standard_normal((99, 4))
    np.savez(tmp_path / "in.npz", A, B, C, u, y)
    call = (
        "import numpy as n, consumer as c; n.savez('out', *c.evaluate(*n.load('in.npz').values()))"
    )
    for arguments in (["setup.py", "build_ext", "--inplace"], ["-c", call]):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)
    expected = oracles.states(A, B, u) @ C.T, *oracles.cost_and_gradient(A, B, C, u, y)
    with np.load(tmp_path / "out.npz") as found:
        for ours, theirs in zip(found.values(), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
