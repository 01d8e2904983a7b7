"""Channel codes."""

from torchcoop.coding.base import Code
from torchcoop.coding.turbo import LTETurboCode, TurboCode
