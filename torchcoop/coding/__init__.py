"""Channel codes."""

from torchcoop.coding.base import Code
from torchcoop.coding.turbo import LTETurboCode, TurboCode

__all__ = ["Code", "LTETurboCode", "TurboCode"]
