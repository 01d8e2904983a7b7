"""Sionna starts CUDA when it is imported, unless the GPUs are hidden. Each run is a new process."""

import os
import subprocess
import sys

import pytest

from tests.support import BRIEF_TRAINING, ROOT, optional

HIDDEN = """
import os, sys
from torchcoop.cli.launch import launch

launch(sys.argv.pop(1), lambda _: print(os.environ.get("CUDA_VISIBLE_DEVICES")))
"""
STARTED = """
import sys
from importlib import import_module

import_module(f"torchcoop.cli.{sys.argv.pop(1)}").main()
import torch
print("sionna.phy" in sys.modules, torch.cuda.is_initialized())
"""
SEEDED = """
import torch, torchcoop as tc

torch.manual_seed(7)
tc.LDPC5GCode()
first = torch.rand(4, device="cuda")
torch.manual_seed(7)
print(torch.equal(first, torch.rand(4, device="cuda")))
"""


def last_line(folder, program, *arguments, **variables):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path} | variables
    command = [sys.executable, "-c", program, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.splitlines()[-1]


@pytest.mark.parametrize(
    ("command", "visible"),
    [
        ("evaluate device=cpu", "-1"),
        ("train trainer.accelerator=cpu", "-1"),
        ("evaluate", "3"),
        ("evaluate -m device=cpu,cuda", "3"),
        ("evaluate --config-dir . device=cpu", "3"),
    ],
)
def test_only_a_run_of_our_own_parts_on_the_cpu_hides_the_gpus(tmp_path, command, visible):
    assert last_line(tmp_path, HIDDEN, *command.split(), CUDA_VISIBLE_DEVICES="3") == visible


@pytest.mark.gpu
@pytest.mark.parametrize(
    "arguments",
    [["evaluate", "device=cpu", "snr_db=0", "stop.max_bits=100"], ["train", *BRIEF_TRAINING]],
    ids=["evaluate", "train"],
)
def test_a_5g_code_on_the_cpu_does_not_start_cuda(tmp_path, arguments):
    optional("sionna")
    assert last_line(tmp_path, STARTED, *arguments, "code=ldpc5g") == "True False"


@pytest.mark.gpu
def test_in_python_the_seed_of_the_gpus_survives(tmp_path):
    optional("sionna")
    assert last_line(tmp_path, SEEDED) == "True"
