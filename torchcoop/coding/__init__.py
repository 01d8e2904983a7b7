"""Channel codes."""

from torchcoop.coding.base import Code

__all__ = ["Code"]
