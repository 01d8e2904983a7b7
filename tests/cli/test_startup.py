"""What a command does to start sooner leaves torch and the garbage collector as they should be."""

import subprocess
import sys

import pytest

from torchcoop.cli import startup
from torchcoop.core.cores import usable_cores

on_linux = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="nothing is loaded early here"
)

PROGRAM = """
import gc, sys, threading
from torchcoop.cli import startup

startup.prepare()
startup.wait()
print("libtorch_cpu" in open("/proc/self/maps").read(), "torch" in sys.modules)
print(threading.active_count())
with startup.importing_torch():
    import torch
print(gc.isenabled(), int(torch.arange(5).sum()))
"""


@on_linux
def test_the_library_is_loaded_before_torch_is_imported():
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert printed.splitlines() == ["True False", "1", "True 10"]


@on_linux
def test_a_library_that_does_not_load_is_left_for_torch_to_explain(tmp_path, capfd):
    (tmp_path / "libtorch_global_deps.so").write_text("damaged")
    startup._load(tmp_path)
    assert capfd.readouterr() == ("", "")
