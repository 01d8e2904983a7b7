"""What real radios add to fading and Gaussian noise. Each impairment is one file."""

from torchcoop.impairments.amplifier import Amplifier
from torchcoop.impairments.base import Impairment, acting_on
from torchcoop.impairments.carrier_offset import CarrierOffset
from torchcoop.impairments.distortion import Distortion
from torchcoop.impairments.framing import Framing
from torchcoop.impairments.impulses import ImpulsiveNoise
from torchcoop.impairments.interferer import Interferer
from torchcoop.impairments.law import AddedNoise, NoiseLaw
from torchcoop.impairments.link import RadioLink
from torchcoop.impairments.phase_noise import PhaseNoise
