"""Cooperative relay receivers as torch modules, and an engine that measures them.

>>> import torchcoop as tc
>>> results = tc.compare(tc.RelayPipeline(), tc.CooperativeMRC(), snr_db=[0, 10])
>>> len(results.rows)
2
"""

# The public names are listed in __init__.pyi, which type checkers and editors read too. Each is
# imported at its first use, so the commands can answer --help or a typo without loading torch.

import importlib.util

import lazy_loader

from torchcoop.core import moved  # noqa: F401

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    module = f"{__name__}.{name}"
    if name not in __all__ and name.isidentifier() and importlib.util.find_spec(module):
        return importlib.import_module(module)  # such as tc.channels
    return _public(name)
