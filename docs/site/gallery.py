"""``make gallery``: run the commands of docs/gallery.md, and keep a small copy of each figure.

The runs stay in ``outputs/gallery/`` and are resumed, so a second call only draws them again.
Arguments are the names of experiments, all by default, and overrides such as ``workers=1``.
"""

import re
import shlex
import sys

import yaml

from docs.site.pictures import ROOT, shrink
from torchcoop.cli.evaluate import main as evaluate

RUNS, IMAGES = ROOT / "outputs/gallery", ROOT / "docs/images/gallery"
_PAGE = (ROOT / "docs/gallery.md").read_text("utf-8")
COMMANDS = dict(re.findall(r"^python evaluate.py experiment=(\w+)(.*)", _PAGE, re.MULTILINE))
"""Each experiment's further arguments."""
LOOSER, SECONDS = 2, 20
"""The factor on an experiment's ``stop.rel_error``, and the budget of a point."""


def _stop(name):
    files = ROOT / "conf/evaluate.yaml", ROOT / f"conf/experiment/{name}.yaml"
    usual, own = (yaml.safe_load(each.read_text("utf-8")).get("stop", {}) for each in files)
    return f"stop.rel_error={LOOSER * (usual | own)['rel_error']}", f"stop.max_seconds={SECONDS}"


def main(arguments):
    """Run or resume each experiment in turn, and copy its figure."""
    overrides = [each for each in arguments if "=" in each]
    for name in [each for each in arguments if "=" not in each] or COMMANDS:
        shown = [f"experiment={name}", *shlex.split(COMMANDS[name])]
        sys.argv[1:] = [*shown, f"out={RUNS / name}", *_stop(name), *overrides]
        evaluate()
        shrink(RUNS / name / "ber.png", IMAGES / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
