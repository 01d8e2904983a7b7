"""Training never takes a GPU that cannot compute. The cards are stand-ins."""

import pytest
import torch
from lightning.pytorch import Trainer

import torchcoop as tc
from tests.learning.test_slurm import SRUN
from torchcoop.cli.train import build
from torchcoop.learning import SimulatedFrames, Training, accelerator

pytestmark = pytest.mark.filterwarnings("error::torchcoop.TorchcoopWarning")


@pytest.fixture
def module():
    return Training(tc.LearnedLambda(), SimulatedFrames(tc.RelayPipeline()))


@pytest.fixture
def card(module, monkeypatch, tmp_path):
    """Return the device that this process trains on, of three cards, and those that it tried."""

    def chosen(broken, variables=(), **options):
        tried = set()

        def probe(gpu):
            tried.add(gpu.index)
            if gpu.index in broken:
                raise RuntimeError("CUDA error: no kernel image is available")

        monkeypatch.setattr("torchcoop.engine.devices._probe", probe)
        for name, value in dict(variables).items():
            monkeypatch.setenv(name, value)
        trainer = build.build_trainer({"max_epochs": 1, "devices": 1, **options}, tmp_path)
        module.check(trainer)
        return str(trainer.strategy.root_device), tried

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(build, "is_multirun", lambda: False)
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 0)
    return chosen


@pytest.mark.parametrize("kind", ["auto", "cuda", "gpu"])
def test_one_device_is_the_first_card_that_works(card, kind):
    assert card([], accelerator=kind) == ("cuda:0", {0})
    with pytest.warns(tc.TorchcoopWarning, match="cuda:0 cannot compute"):
        assert card([0], accelerator=kind) == ("cuda:1", {0, 1})


@pytest.mark.parametrize("devices", [1, 2])
def test_without_any_auto_is_the_cpu_and_cuda_is_refused(card, devices):
    with pytest.warns(tc.TorchcoopWarning, match="running on the CPU"):
        assert card([0, 1, 2], devices=devices)[0] == "cpu"
    with pytest.raises(tc.SettingError, match=r"trainer\.accelerator=cpu"):
        card([0, 1, 2], accelerator="cuda", devices=devices)


@pytest.mark.parametrize(
    ("devices", "variables", "own"),
    [
        ([2], {}, 2),
        ("2,", {}, 2),
        (2, {}, 0),
        ("auto", {}, 0),
        (2, {"LOCAL_RANK": "1"}, 1),
        ([0, 2], {"LOCAL_RANK": "1"}, 2),
        (2, SRUN, 1),
        ("0,2", SRUN, 2),
    ],
)
def test_a_rank_tries_only_its_own_card_and_refuses_it_if_it_fails(card, devices, variables, own):
    others = [index for index in range(3) if index != own]
    assert card(others, variables, devices=devices) == (f"cuda:{own}", {own})
    with pytest.raises(tc.SettingError, match=f"trainer.devices: cuda:{own} cannot") as refusal:
        card([own], variables, devices=devices)
    assert str(others) in str(refusal.value)


def test_a_trainer_of_your_own_is_refused_too(card, module):
    card([0], devices=[1])
    with pytest.warns(tc.TorchcoopWarning):
        trainer = Trainer(accelerator=accelerator(), devices=1, logger=False)
    with pytest.raises(tc.SettingError, match=r"cuda:0 cannot compute.*\[1, 2\]"):
        module.check(trainer)
