import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from tests.support import ROOT
from torchcoop import TorchcoopWarning
from torchcoop.coding import kernel
from torchcoop.coding.trellis import Trellis
from torchcoop.core import compiled


def double(x):
    return 2 * x


def uncompilable(x):
    return object()


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "a hole": lambda data: data[:100] + bytes(len(data) // 3) + data[100 + len(data) // 3 :],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_rebuilt(suffix, damage, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled.compile_kernel(double, "i8(i8)")
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    rebuilt, loaded = (compiled.compile_kernel(double, "i8(i8)") for _ in range(2))
    assert (rebuilt(2), loaded(3)) == (4, 6)
    assert (len(rebuilt.stats.cache_hits), len(loaded.stats.cache_hits)) == (0, 1)


UPGRADES = """
import os, sys, torch
from pathlib import Path

def log_odds_came_from_the_cache():
    for name in [name for name in sys.modules if name.startswith("torchcoop")]:
        del sys.modules[name]
    from torchcoop.core import arrays, numerics
    assert Path(numerics.__file__).is_relative_to(Path.cwd())
    z = torch.linspace(0.01, 30, 5000, dtype=torch.float64)
    with torch.no_grad(), arrays.trusted():
        found = numerics.gaussian_log_odds(z)
    exact = torch.special.log_ndtr(z) - torch.special.log_ndtr(-z)
    assert torch.allclose(found, exact, rtol=1e-9, atol=0)
    return bool(numerics.kernels.in_double().stats.cache_hits)

def upgrade(name, old, new):
    file = Path("torchcoop", name)
    before, text = file.stat(), file.read_bytes()
    assert old in text and len(old) == len(new)
    file.write_bytes(text.replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

assert not log_odds_came_from_the_cache()
upgrade("reporting/state.py", b"numba", b"NUMBA")
assert log_odds_came_from_the_cache()
upgrade("core/numerics/table.py", b"DEGREE = 5, 6", b"DEGREE = 5, 7")
assert not log_odds_came_from_the_cache()
"""


def test_an_upgrade_replaces_the_kernels_that_it_changes_and_no_others(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__", "*.pt")
    shutil.copytree(ROOT / "torchcoop", tmp_path / "torchcoop", ignore=ignored)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    # Without -B, Python's own bytecode cache would hide an edit that keeps the size and the time.
    subprocess.run([sys.executable, "-B", "-c", UPGRADES], cwd=tmp_path, check=True)
    kept = sorted(file.suffix for file in (tmp_path / "cache").glob("*/*"))
    assert kept == [".crc", ".crc", ".nbc", ".nbi"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("coding.kernel.SCALED_LLR", 9.0),
        ("coding.iteration.FLOOR", 1e-20),
        ("core.simd._FLUSH_DENORMALS", 0),
        ("core.simd.Vector.__add__", double),
        ("coding.trellis.branches_of", double),
        ("core.lane_math._EXP_SERIES", (np.float32(1),)),
    ],
)
def test_the_turbo_kernels_version_covers_what_it_takes_from_other_files(name, value, monkeypatch):
    monkeypatch.setattr(kernel, "compile_kernel", lambda run, *_, **__: compiled._version(run))
    before = kernel._compile(Trellis(7, 5), None)
    assert kernel._compile(Trellis(7, 5), None) == before
    monkeypatch.setattr(f"torchcoop.{name}", value)
    assert kernel._compile(Trellis(7, 5), None) != before


@pytest.mark.parametrize(
    "source",
    [
        "from torchcoop.coding import limits\ndef run(): return limits.SURE",
        "def run():\n from torchcoop.coding.limits import SURE\n return SURE",
        "def run(): return [SURE for _ in range(2)]",
        "def run(bound=SURE): return bound",
        "run = (lambda bound: lambda: bound)(SURE)",
        "table = np.zeros(5000); table[2500] = SURE\ndef run(): return table[2500]",
        "helper = numba.njit(lambda: SURE)\ndef run(): return helper()",
        "class Box: bound = property(lambda _: SURE)\nbox = Box()\ndef run(): return box.bound",
    ],
)
def test_a_version_follows_a_constant_however_it_is_reached(source, monkeypatch):
    def version(value):
        monkeypatch.setattr("torchcoop.coding.limits.SURE", value)
        scope = {"__name__": "torchcoop.new", "SURE": value, "np": np, "numba": numba}
        exec(source, scope)
        return compiled._version(scope["run"])

    assert version(1.0) == version(1.0) != version(2.0)


def test_a_failure_to_compile_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with pytest.warns(TorchcoopWarning, match="cannot compile .*TypingError.*tensor operations"):
        assert compiled.compile_kernel(uncompilable, "i8(i8)") is None


def test_so_is_a_numba_that_does_not_load(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(compiled, "_numba", compiled._numba.__wrapped__)
    with pytest.warns(TorchcoopWarning, match="Numba does not load"):
        assert compiled.import_kernels("torchcoop.coding.kernel") is None
