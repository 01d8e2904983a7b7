"""Cooperative relay receivers as torch modules, and an engine that measures them.

>>> import torchcoop as tc
>>> results = tc.compare(tc.RelayPipeline(), tc.CooperativeMRC(), snr_db=[0, 10])
>>> len(results.rows)
2
"""

from torchcoop import theory
from torchcoop.channels import AWGN, Channel, Rayleigh, Rician, Trace
from torchcoop.checks import SettingError, TorchcoopError, TorchcoopWarning
from torchcoop.coding import Code
from torchcoop.combiners import (
    MMSE,
    MRC,
    AverageML,
    Combiner,
    CooperativeMRC,
    CooperativeMRCMin,
    Direct,
    ErrorAwareMRC,
    LambdaMRC,
    LimitingCombiner,
    LinearCombiner,
    MaximumLikelihood,
    ModifiedLLR,
    PiecewiseLinear,
)
from torchcoop.modulation import BFSK, BPSK, PSK, QAM, Modulation, NoncoherentBFSK
from torchcoop.observation import Gains, Knowledge, Observation
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.randomness import Sampling
from torchcoop.relays import AmplifyAndForward, DecodeAndForward, Relay, Selective
from torchcoop.reporting.results import Results, load, plot
from torchcoop.running import compare, run
from torchcoop.samples import observe
from torchcoop.simulation.cluster import DaskExecutor
from torchcoop.simulation.executors import LocalExecutor
from torchcoop.simulation.stopping import Stop
from torchcoop.simulation.study import Case, Study

__all__ = [
    "AWGN",
    "BFSK",
    "BPSK",
    "MMSE",
    "MRC",
    "PSK",
    "QAM",
    "AmplifyAndForward",
    "AverageML",
    "Case",
    "Channel",
    "Code",
    "Combiner",
    "CooperativeMRC",
    "CooperativeMRCMin",
    "DaskExecutor",
    "DecodeAndForward",
    "Direct",
    "ErrorAwareMRC",
    "Gains",
    "Knowledge",
    "LambdaMRC",
    "LimitingCombiner",
    "LinearCombiner",
    "LocalExecutor",
    "MaximumLikelihood",
    "ModifiedLLR",
    "Modulation",
    "NoncoherentBFSK",
    "Observation",
    "PiecewiseLinear",
    "Pipeline",
    "Rayleigh",
    "Relay",
    "RelayPipeline",
    "Results",
    "Rician",
    "Sampling",
    "Selective",
    "SettingError",
    "Stop",
    "Study",
    "TorchcoopError",
    "TorchcoopWarning",
    "Trace",
    "compare",
    "load",
    "observe",
    "plot",
    "run",
    "theory",
]
