"""The process that draws a command's figure."""

import subprocess
import sys

import pytest

from tests.support import ROOT
from torchcoop.core.cores import usable_cores

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="there is no helper here"
)

SCRIPT = """
import multiprocessing, sys
from torchcoop.reporting.figure.helper import begin_drawing, drawing_helper
from torchcoop.reporting.figure.layout import FigureLayout
from torchcoop.reporting.figure.scene import Chart, Mark, Panel, Scale, Style

mark = Mark("curve", Style("#000000", "circle", ()), (0, 1), (0.1, 0.01))
panel = Panel(0, 0, "", Scale("x", (0, 1), False), Scale("y", (1e-3, 1), True), [mark], False)
chart, kinds = Chart(FigureLayout(), "", [panel], [], 3, [2], 1), ("png", "pdf")
with drawing_helper():
    if sys.argv[1] == "killed":
        multiprocessing.active_children()[0].kill()
    if sys.argv[1] == "styled":
        import matplotlib
        matplotlib.rcParams["font.size"] = 5
    drawn = begin_drawing(chart, kinds)()
    print("matplotlib" in sys.modules)
assert drawn["pdf"].startswith(b"%PDF") and not multiprocessing.active_children()
assert drawn["png"] == begin_drawing(chart, kinds)()["png"]
assert "torch" not in sys.modules
"""


@pytest.mark.parametrize(("how", "by_itself"), [("", False), ("killed", True), ("styled", True)])
def test_the_figure_is_the_one_that_the_command_would_draw(how, by_itself):
    run = subprocess.run([sys.executable, "-c", SCRIPT, how], cwd=ROOT, capture_output=True)
    assert (run.stdout.decode().strip(), run.stderr) == (str(by_itself), b"")
