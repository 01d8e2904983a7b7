"""Anyone's network trains, saves, resumes and loads as ours does."""

import shlex

import pytest
import torch
from lightning.pytorch import Trainer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import torchcoop as tc
from tests.support import ROOT, assert_agree
from tests.tolerances import assert_close
from torchcoop.learning import LambdaTraining, SimulatedFrames, accelerator
from torchcoop.streams import stream

pytestmark = pytest.mark.filterwarnings("ignore:.*many workers", "ignore:.*LeafSpec")
EXAMPLE = "--config-dir", ROOT / "examples/own_network", "combiner=own"
NOISY = """
import torchcoop as tc
from torch import nn

class Noisy(tc.Combiner):
    def __init__(self):
        super().__init__()
        self.net = nn.Sequential(nn.LazyLinear(100), nn.BatchNorm1d(100), nn.Dropout(0.5))
        self.spare = nn.Linear(1, 1, bias=False)

    def combine(self, seen):
        return self.net(seen.direct[:, 0])
"""


class Scaled(tc.Combiner):
    def __init__(self, size=1):
        super().__init__()
        self.scale = nn.Parameter(torch.ones(size))

    def combine(self, seen):
        return self.scale * tc.MRC()(seen)


def fit(combiner, pipeline=None, batches=2, **settings):
    small = {"symbols": 1, "validation_db": 5, "validation_symbols": 1}
    data = SimulatedFrames(pipeline or tc.RelayPipeline(), batches=batches, **small | settings)
    module = LambdaTraining(combiner, data)
    quiet = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    options = {"accelerator": "cpu", "max_epochs": 1, "num_sanity_val_steps": 0}
    Trainer(**dict.fromkeys(quiet, False), **options).fit(module, data)
    return module


class Ordinary(tc.Combiner):
    def __init__(self, kind):
        super().__init__()
        layer = nn.Linear(1, 1)
        if kind == "compiled":
            layer = torch.compile(layer, backend="eager")
        self.layer = nn.utils.weight_norm(layer) if kind == "weight_norm" else layer
        self.keeps = kind == "keeps"

    def combine(self, seen):
        llr = tc.MRC()(seen)
        gate = self.layer(llr.abs().log1p().unsqueeze(-1)).squeeze(-1).sigmoid()
        if self.keeps:
            self.last = gate
        return gate * llr


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["compiled", "weight_norm", "keeps"])
def test_ordinary_networks_train_compare_resume_and_load(kind, tmp_path, quick):
    network, pipeline = Ordinary(kind), tc.RelayPipeline()
    fit(network).export(tmp_path / "weights.pt")
    seen = pipeline(3, 5.0).seen
    llr = network(seen)  # leaves tensors with a history behind
    assert_close(tc.load_weights(Ordinary(kind), tmp_path / "weights.pt")(seen), llr)
    for bits in 2000, 4000:
        how = {"stop": tc.Stop(max_bits=bits), "out": tmp_path / "run", "sampling": "plain"}
        ours, plain = tc.compare(pipeline, [network, "mrc"], 0, **how).rows
        assert (ours.bits, ours.bit_errors) == (bits, plain.bit_errors)  # a gate keeps the sign


def test_training_on_from_loaded_weights_leaves_evaluation_mode(tmp_path):
    def made():
        network = Ordinary("plain")
        network.layer = nn.Sequential(nn.BatchNorm1d(100), network.layer)
        return network

    fit(made()).export(tmp_path / "weights.pt")
    again = tc.load_weights(made(), tmp_path / "weights.pt")
    assert not again.training
    fit(again, batches=3)
    assert again.layer[0].num_batches_tracked == 2 + 3


def test_a_device_that_does_not_work_is_not_chosen(train, monkeypatch):
    def too_old(_):
        raise RuntimeError("no kernel image")

    with monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "is_available", lambda: True)
        patch.setattr(torch.cuda, "device_count", lambda: 1)
        patch.setattr("torchcoop.engine.devices._probe", too_old)
        with pytest.warns(tc.TorchcoopWarning, match="no kernel image"):
            assert accelerator() == "cpu"
    status, _, err = train("trainer.accelerator=mps")
    assert status != 0
    assert "trainer.accelerator" in err
    assert "float64" in err


@pytest.mark.usefixtures("no_figure")
def test_the_example_learns_and_its_printed_command_measures_it(train, evaluate, tmp_path):
    sizes = "data.batches=60", "data.symbols=6400", "model.learning_rate=0.03", "snr_db=15"
    closing = "data.validation_db=15", "data.validation_symbols=2e4", "stop.max_bits=8e5"
    status, out, err = train(*EXAMPLE, "combiner.own.width=8", *sizes, *closing, "out=run")
    assert (status, err) == (0, "")
    results = tc.load("run/test")
    assert results.ratio("own", "mrc")["default", 15].high < 0.5
    assert "BER of own over cmrc's at 15 dB" in out
    tags = EventAccumulator(str(tmp_path / "run/tensorboard/own")).Reload().Tags()
    assert "validation BER over cmrc/15 dB" in tags["scalars"]
    assert tags["images"] == ["lambda"]

    arguments = shlex.split(out.partition("Evaluate:")[2])[2:]
    again = evaluate(*arguments, "stop.max_bits=8e5", "stop.rel_error=0.03", "out=again")
    assert (again.status, again.err) == (0, "")
    assert_agree(tc.load("again").rows[0], results.rows[0])
    misfit = evaluate(*EXAMPLE, "combiner.own.checkpoint=run/last.ckpt").err
    assert "combiner.own.checkpoint: " in misfit
    assert "judge.0.weight is (8, 3) and not (16, 3)" in misfit
    ours = evaluate("combiner=learned", "combiner.learned.checkpoint=run/weights.pt").err
    assert "holds the weights of 'Own', not of 'learned'" in ours


@pytest.mark.usefixtures("undrawn")
@pytest.mark.filterwarnings("default::torchcoop.TorchcoopWarning")
def test_dropout_and_running_statistics_resume_to_the_same_weights(train, tmp_path, monkeypatch):
    (tmp_path / "mine/combiner").mkdir(parents=True)
    (tmp_path / "mine/noisy_network.py").write_text(NOISY)
    (tmp_path / "mine/combiner/noisy.yaml").write_text("noisy: {_target_: noisy_network.Noisy}")
    command = "--config-dir", "mine", "combiner=noisy", "trainer.max_epochs=2"
    status, _, err = train(*command, "out=whole")
    assert status == 0
    assert err.startswith("warning: spare.weight got no gradient in the first 6 steps")

    def interrupt(module, *_):
        if module.global_step == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(LambdaTraining, "on_train_batch_start", interrupt)
        assert train(*command, "out=parts").status == 130
    assert "resuming at step 3" in train(*command, "out=parts").out
    whole, parts = (torch.load(f"{run}/weights.pt")["state"] for run in ("whole", "parts"))
    assert_close(parts, whole, atol=0, rtol=0)
    assert whole["net.1.num_batches_tracked"].equal(torch.tensor(6))


@pytest.mark.parametrize(
    ("settings", "reference"),
    [
        ({"relays": 0}, "mrc"),
        ({"relay": tc.AmplifyAndForward()}, "mrc"),
        ({"modulation": tc.NoncoherentBFSK()}, "ml_average"),
        ({"modulation": tc.QAM(order=16), "pilots": 1}, "cmrc"),
        ({"relays": 2, "selection": "best", "direct": False}, "cmrc"),
        (
            {
                "code": tc.TurboCode(k=40, backend="tensor"),
                "relay": tc.DecodeAndForward(decode=True),
            },
            "mrc",
        ),
    ],
)
def test_any_pipeline_trains(settings, reference):
    module = fit(Scaled(), tc.RelayPipeline(**settings))
    assert 0 < abs(module.combiner.scale.item() - 1) < 0.1
    assert list(module.validation_ber)[-1] == reference


def test_a_network_that_is_told_the_relays_fades_is_not_taught_by_one_that_is_not():
    told, data = Scaled(), SimulatedFrames(tc.RelayPipeline(), symbols=1, snr_db=30, spread_db=0)
    told.knowledge = tc.Knowledge.FULL
    LambdaTraining(told, data)
    lesson = data.mixture(0, stream("told"))
    assert len(lesson.target.abs().unique()) == 1  # the sent bits
    assert len(lesson.seen.average.gain.unique()) == 1  # and no link was weakened


def test_weights_keep_their_kinds_and_a_misfit_changes_nothing(tmp_path):
    def network(size=1):
        made = Scaled(size)
        made.register_buffer("mask", torch.tensor([0, -torch.inf]))
        made.register_buffer("turn", torch.randn(1, dtype=torch.complex64))
        return made

    trained, path = network(), tmp_path / "weights.pt"
    fit(trained).export(path)
    loaded = tc.load_weights(network(), path)
    assert_close(loaded.state_dict(), trained.state_dict(), atol=0, rtol=0)
    other = network(100)
    with pytest.raises(tc.SettingError, match=r"scale is \(1,\) and not \(100,\)"):
        tc.load_weights(other, path)
    assert not other.turn.equal(trained.turn)
    torch.save(trained, path)  # a pickle of the class
    with pytest.raises(tc.SettingError, match="other than tensors"):
        tc.load_weights(network(), path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (torch.detach, "no gradient reaches scale"),
        (
            lambda llr: llr[:, None],
            r"shaped \(frames, bits\), here \(2, 100\), not .*\(2, 1, 100\)",
        ),
    ],
)
def test_a_network_that_cannot_learn_is_refused_at_once(change, message):
    network = Scaled()
    network.register_forward_hook(lambda _, __, llr: change(llr))
    with pytest.raises(tc.SettingError, match=message):
        LambdaTraining(network, SimulatedFrames(tc.RelayPipeline()))


def test_a_gradient_that_a_hard_decision_makes_zero_is_named():
    network = Scaled()
    network.register_forward_hook(lambda _, __, llr: llr.sign())
    with pytest.warns(tc.TorchcoopWarning, match="scale got no gradient"):
        fit(network)
