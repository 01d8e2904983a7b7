"""``make printed``: write into the manual what its code prints, and make the tutorial's page.

A ``text`` block that follows a ``python`` or ``console`` block is that block's output. The tests
run the same code, and fail where a page no longer :func:`agrees` with it.
"""

import io
import json
import math
import re
import shlex
import sys
from contextlib import chdir, redirect_stdout
from tempfile import TemporaryDirectory

import matplotlib
from matplotlib import pyplot

from docs.site.pictures import ROOT, shrink
from torchcoop.cli.evaluate import main as evaluate

SHOWN = re.compile(r"^```(python|console)\n([^`]*)^```\n\n```text\n([^`]*)^```", re.MULTILINE)
NOTEBOOK, TUTORIAL = ROOT / "examples/tutorial.ipynb", ROOT / "docs/tutorial.md"
PAGES = sorted(set(ROOT.glob("docs/*.md")) - {TUTORIAL, ROOT / "docs/recipes.md"})
"""The recipes have a test of their own, which also confirms their values."""
_NUMBER = re.compile(r"(± ?)?(\d+\.\d+(?:e[-+]?\d+)?|\d+e[-+]?\d+|(?<=±)\d+|(?<=± )\d+)")
_NOTE = """<!-- `make printed` writes this page from examples/tutorial.ipynb. Edit that. -->

{}

It is also [a notebook](../examples/tutorial.ipynb). Each block goes on from those above it."""


def output(language, code, names=None):
    """Return what Python code prints, or a command before it names its run's folder."""
    with redirect_stdout(io.StringIO()) as text:
        if language == "python":
            exec(code, {"__name__": "__main__"} if names is None else names)
        else:
            sys.argv = shlex.split(code)[1:]
            evaluate()
    lines = text.getvalue().partition("Run folder:")[0].strip("\n").splitlines()
    return "".join(line.rstrip() + "\n" for line in lines)


def agrees(shown, printed):
    """Say whether two outputs have the same words, and estimates that are within 35%.

    The counts depend on the kind of CPU. The least precise estimates are known to ±10%, so their
    difference has a standard deviation of 7%. A half-width is less certain, and is not compared.
    """
    words = (re.sub(r"[\s─]+", " ", _NUMBER.sub("#", each)).strip() for each in (shown, printed))
    numbers = ([float(x) for pm, x in _NUMBER.findall(each) if not pm] for each in (shown, printed))
    pairs = zip(*numbers, strict=True)
    return len(set(words)) == 1 and all(math.isclose(*pair, rel_tol=0.35) for pair in pairs)


def tutorial(names, images=None):
    """Run the notebook in ``names``, and return it as a page. Its figures go into ``images``."""
    matplotlib.use("agg")
    parts, figures = [], 0
    for cell in json.loads(NOTEBOOK.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(source.replace("](../docs/", "]("))
            continue
        parts.append(f"```python\n{source}\n```")
        text = output("python", source, names)
        parts += [f"```text\n{text}```"] * bool(text)
        for figure in map(pyplot.figure, pyplot.get_fignums()):
            figures += 1
            parts.append(f"![The figure that this code draws](images/tutorial_{figures}.png)")
            if images:
                drawn = io.BytesIO()
                figure.savefig(drawn, dpi=300)
                is_narrow = figure.get_figwidth() < 4
                shrink(drawn, images / f"tutorial_{figures}.png", 140 if is_narrow else 100)
        pyplot.close("all")
    head, heading, rest = "\n\n".join(parts).partition("\n\n## ")
    return _NOTE.format(head) + heading + rest + "\n"


def _refreshed(found):
    return f"```{found[1]}\n{found[2]}```\n\n```text\n{output(found[1], found[2])}```"


def main():
    """Run the code of every page that shows its output, in a folder that is thrown away."""
    with TemporaryDirectory() as folder, chdir(folder):
        for page in PAGES:
            page.write_text(SHOWN.sub(_refreshed, page.read_text("utf-8")), "utf-8")
        TUTORIAL.write_text(tutorial({"__name__": "__main__"}, ROOT / "docs/images"), "utf-8")


if __name__ == "__main__":
    main()
