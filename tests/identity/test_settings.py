"""A built-in part is known by its settings and weights, and by nothing else."""

import inspect
import json
import subprocess
import sys
import warnings
from copy import deepcopy

import numpy as np
import pytest
import torch

import torchcoop as tc
from tests.identity.parts import CASES, STORED, case, fading, subclass
from tests.support import ROOT, optional
from torchcoop.cli.build import build_pipeline
from torchcoop.core.names import config_node
from torchcoop.core.part import Part
from torchcoop.identity.fingerprint import fingerprint, identity
from torchcoop.simulation.study import identity_of

GAINS = {"sd": [1.0, 2.0, 4.0] * 40, "a": [3.0, 1.0, 9.0] * 40}
NEEDED = {
    "Trace": {"data": GAINS, "columns": {"sd": "sd"}},
    "RecordedPipeline": {"path": STORED / "pilots.npz"},
    "Model": {"function": fading},
    "Constellation": {"points": [1, -1]},
    "TurboCode": {"k": 40},
    "LTETurboCode": {"k": 40},
}
# For a setting that is no plain number: another value, and any settings that it needs beside it.
OTHER = {
    "at": "destination", "coherence": 5, "gain": "fixed", "labels": "3gpp", "link": "downlink",
    "order": 64, "doppler": 0.1, "burst": 4, "hold": 2, "slots": 3, "rate": 2, "threshold_db": 3,
    "modulation": tc.PSK(order=4), "channel": tc.Rician(), "code": tc.TurboCode(k=40),
    "relay": tc.Selective(), "impairments": [tc.ImpulsiveNoise()], "frame_length": 7, "pilots": 2,
    "gain_db": {"sd": 3}, "positions": 0.3, "power": "total", "selection": ("best", {"relays": 2}),
    "path_loss_exponent": (2, {"positions": 0.3}), "feedback_correlation": 0.5, "codes": "gold",
    "sets": 4, "code_length": 16, "delays": ([0, 1], {}), "partner_error": 0.1, "backend": "tensor",
    "even_amplitudes": [1, 2], "even_power": [1, 2], "interleaver_seed": 1, "interleaver": "qpp",
    "feedback": 13, "forward": 3, "puncturing": None, "k": 48, "list_size": 4, "unit": "db",
    "interference": "chips", "columns": {"sd": "a"}, "missing": 4.0, "data": {"sd": GAINS["a"]},
    "parameters": {"gain": 2}, "function": tc.models.swipt, "checkpoint": "0.1.0",
    "tracking": (0.01, {"pilots": 2}), "Markov.order": 2, "RecordedPipeline.tracking": 0.01,
    "RecordedPipeline.path": STORED / "gains.npz", "TurboCdmaPipeline.relays": 0,
    "LTETurboCode.interleaver": "random", "LDPC5GCode.k": 500, "n": 300, "LDPC5GCode.n": 1000,
    "LTETurboCode.interleaver_seed": (1, {"interleaver": "random"}),
    "polynomials": ["7", "5"], "decoder": "bcjr", "ConvolutionalCode.puncturing": [[1, 1], [1, 0]],
    "points": [-1, 1], "taps": 2, "profile_db": [0, -3, -6, -9],
    "selection_per": ("frame", {"selection": "best", "channel": tc.Multipath()}),
    "LearnedRobust.checkpoint": STORED / "training_robust" / "weights.pt",
}  # fmt: skip
# The theory changes no count, a trace's path has a test of its own, and the rest must fit a file.
UNTRIED = {"Model.theory", "Trace.path", "RecordedPipeline.modulation", "RecordedPipeline.code"}
UNTRIED |= {"Model.asymptote"}  # like the theory
UNTRIED |= {"RecordedPipeline.data"}  # see tests/recordings
UNTRIED |= {"TurboCdmaPipeline.modulation"}  # it has only one
UNTRIED |= {"LearnedRelay.checkpoint", "LearnedDemapper.checkpoint"}  # see tests/learning
PARTS = [getattr(tc, name) for name in tc.__all__]
SETTINGS = [
    (kind, name)
    for kind in PARTS
    if inspect.isclass(kind) and issubclass(kind, Part) and not inspect.isabstract(kind)
    for name in inspect.signature(kind).parameters
    if name not in ("args", "kwargs") and f"{kind.__name__}.{name}" not in UNTRIED
]


def other(kind, name):
    default = inspect.signature(kind).parameters[name].default
    found = OTHER.get(f"{kind.__name__}.{name}", OTHER.get(name, ...))
    if found is ...:
        step = {bool: lambda x: not x, int: lambda x: x + 1, float: lambda x: 1.5 * x}
        found = step[type(default)](default)
    return found if isinstance(found, tuple) else (found, {})


@pytest.mark.filterwarnings("ignore::torchcoop.TorchcoopWarning")
@pytest.mark.parametrize(("kind", "name"), SETTINGS)
def test_every_setting_changes_the_hash(kind, name):
    if "5G" in kind.__name__:
        optional("sionna")
    value, needed = other(kind, name)
    usual = NEEDED.get(kind.__name__, {}) | needed
    assert fingerprint(kind(**usual | {name: value})) != fingerprint(kind(**usual))


@pytest.mark.parametrize(
    ("one", "same"),
    [
        ("MRC(scale=2)", "MRC(scale=np.float32(2))"),
        ("Markov(doppler=(0, 0.1))", "Markov(doppler=[0.0, 0.1], order=1)"),
        ("RelayPipeline()", "RelayPipeline(modulation=BPSK(), frame_length=100, impairments=[])"),
        (
            "RelayPipeline()",
            "RelayPipeline(channel=Rayleigh(), gain_db={'sd': 0})",
        ),
        ("RelayPipeline(gain_db={'sr': 1, 'rd': 2})", "RelayPipeline(gain_db={'rd': 2, 'sr': 1})"),
        ("RelayPipeline(positions=[0.5])", "RelayPipeline(positions=np.array([0.5]))"),
        ("Outage()", "Outage(rate=1)"),
        ("Model(models.swipt)", "Model(models.swipt, {'needed': 3}, theory={'direct': abs})"),
        ("LearnedLambda()", "LearnedLambda().train()"),
    ],
)
def test_equal_meanings_are_equal(one, same):
    names = {name: getattr(tc, name) for name in tc.__all__} | {"np": np, "models": tc.models}
    assert identity(eval(one, names)) == identity(eval(same, names))


@pytest.mark.parametrize("name", ["relay", "cdma_pair"])
def test_the_command_line_builds_the_same_pipeline(name):
    chosen = {"pipeline": name, "modulation": "bpsk", "channel": "rayleigh", "relay": "df"}
    chosen["code"] = "none"
    config = {group: config_node(f"{group}/{option}") for group, option in chosen.items()}
    built = build_pipeline(config)
    assert identity(built) == {"parts": [{"class": type(built).__name__}]}


def test_a_network_is_known_by_its_weights_alone():
    shipped, new = tc.LearnedLambda(), tc.LearnedLambda.untrained()
    assert fingerprint(new) != fingerprint(shipped)
    new.load_state_dict(shipped.state_dict())
    assert fingerprint(new) == fingerprint(shipped)


def test_a_class_may_gain_settings_and_attributes():
    def before(self, *, a=1):
        Part.__init__(self)
        self.a = a

    def after(self, *, a=1, b=0.5, modulation=None):
        before(self, a=a)
        self.b, self.derived, self._call = b, [a * b], tc.BPSK().llr
        self.modulation, self.helper = modulation or tc.QAM(), tc.Rician(k_factor=a)
        self.register_buffer("table", torch.ones(3), persistent=False)

    old, new = (
        type("Ours", (Part,), {"__module__": "torchcoop.ours", "__init__": each})
        for each in (before, after)
    )
    assert identity(old(a=2)) == identity(new(a=2)) != identity(new(a=2, b=1))


@pytest.mark.parametrize(
    ("made", "edit"),
    [
        ("TurboCdmaPipeline()", "part.partner.candidates = 3"),
        ("TurboCdmaPipeline()", "part.partner.register_forward_hook(print)"),
        ("subclass(RelayPipeline)()", "part.mean_db[0] = 3.0"),
        ("RelayPipeline()", "part.channel.coherence = 3"),
        ("RelayPipeline()", "part.fixed_db += 1"),
        ("RelayPipeline()", "part._on_air = lambda *given: None"),
        ("RelayPipeline()", "part.modulation.detect = QAM().detect"),
        ("CooperativeMRC()", "part.knowledge = Knowledge.LOCAL"),
        ("QAM()", "part._axis.coordinates *= 2"),
        ("LearnedLambda()", "part.receiver.prior.links[1] = torch.nn.Softsign()"),
        ("LearnedLambda()", "part.receiver.drift.forward = print"),
        ("RecordedPipeline(path=STORED / 'gains.npz')", "part = part.frames(slice(8))"),
    ],
)
def test_an_edited_part_is_another_one(made, edit):
    names = globals() | {name: getattr(tc, name) for name in tc.__all__} | {"subclass": subclass}
    names["part"] = eval(made, names)
    before = fingerprint(names["part"])
    exec(edit, names)
    assert fingerprint(names["part"]) != before


def test_each_case_has_its_own_hash_in_any_process_and_after_use():
    code = "from tests.identity.parts import *; print(*(case(x).fingerprint for x in CASES))"
    there = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    assert len(set(there)) == len(CASES)
    for arguments, expected in zip(CASES, there, strict=True):
        made = case(arguments)
        if not arguments.startswith("Model"):
            with warnings.catch_warnings(action="ignore"), torch.no_grad():
                made.pipeline(2, 10.0)
        assert made.fingerprint == deepcopy(made).fingerprint == expected, arguments
        assert identity_of(made) == json.loads(json.dumps(identity_of(made), allow_nan=False))
