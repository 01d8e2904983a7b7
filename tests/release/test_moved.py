import importlib

import pytest

from torchcoop.core.moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_module_name_imports_the_new_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_a_moved_package_takes_its_modules_and_classes_along():
    from torchcoop.arrays.trust import trusted

    from torchcoop.channels import Trace

    assert trusted is importlib.import_module("torchcoop.core.arrays").trusted
    assert Trace is importlib.import_module("torchcoop").Trace
    assert Trace is importlib.import_module("torchcoop.channels.trace").Trace
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("torchcoop.arrays.nothing")


def test_what_a_subclass_had_to_import_is_where_it_was():
    from torchcoop.noise import Noise
    from torchcoop.randomness import Sampling, random_bits, stream

    from torchcoop.channels import draw_fades

    assert all(map(callable, (draw_fades, Noise, Sampling, random_bits, stream)))
