"""Models: any function of a few random draws, in place of a pipeline. Seven come with torchcoop."""

from torchcoop.models.shipped import full_duplex, noma, optical, ris, satellite, secrecy, swipt

__all__ = ["full_duplex", "noma", "optical", "ris", "satellite", "secrecy", "swipt"]
