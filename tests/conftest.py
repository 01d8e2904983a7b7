import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)


def pytest_collection_modifyitems(items):
    for item in items:
        if "gpu" in item.keywords and not torch.cuda.is_available():
            item.add_marker(pytest.mark.skip(reason="no CUDA device"))


@pytest.fixture
def evaluate(tmp_path, monkeypatch, capsys):
    """Run the evaluate command in this process, from an empty folder."""
    from tests.support import run_command
    from torchcoop.cli.evaluate import main

    monkeypatch.chdir(tmp_path)
    return lambda *arguments: run_command(main, arguments, monkeypatch, capsys)
