"""The Sphinx settings of ``make docs``. The sources are the Markdown files as they stand."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import torchcoop
import torchcoop.learning
from torchcoop.reporting.version import VERSION

project, release, html_title, copyright = "torchcoop", VERSION, "torchcoop", "its authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["*.md", "docs/*.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_math_renderer, html_show_sourcelink = "furo", "mathml", False
html_show_copyright = toc_object_entries = autodoc_inherit_docstrings = False
autodoc_member_order, autodoc_typehints, napoleon_use_ivar = "bysource", "none", True
highlight_language, html_static_path, html_css_files = "none", ["static"], ["site.css"]

_MODULES = torchcoop.models, torchcoop.theory, torchcoop.cdma, torchcoop.learning


def _navigation(readme):
    """Add a table of contents for each row of the README's table of pages."""
    parts = re.findall(r"^\| (.+?) \| (\[.*) \|$", readme.partition("## Manual")[2], re.M)
    pages = ((title, re.findall(r"\]\(([\w/]+)\.md\)", text)) for title, text in parts)
    tree = "\n```{{toctree}}\n:hidden:\n:caption: {}\n\n{}\n```\n"
    return readme + "".join(tree.format(title, "\n".join(names)) for title, names in pages)


def _entry(module, name):
    if not isinstance(getattr(module, name), type):
        return f".. autofunction:: {module.__name__}.{name}\n"
    bases = "   :show-inheritance:\n"
    return f".. autoclass:: {module.__name__}.{name}\n   :members:\n{bases}"


def _reference(page):
    """Add the docstrings, in the groups of the table on the page, and link the table to them."""
    rows = re.findall(r"^\| (\w[^|]*) \| (`.*) \|$", page, re.M)
    groups = [(title.capitalize(), torchcoop, re.findall(r"`(\w+)`", text)) for title, text in rows]
    groups += [(module.__name__, module, module.__all__) for module in _MODULES]
    text = re.sub(r"(?<=[|,] )`(\w+)`(?=,| \|)", r"{py:obj}`~torchcoop.\1`", page)
    for title, module, names in groups:
        entries = "\n".join(_entry(module, name) for name in names)
        here = f".. currentmodule:: {module.__name__}"
        text += f"\n## {title}\n\n```{{eval-rst}}\n{here}\n\n{entries}```\n"
    return text


def _extend(app, name, source):
    source[0] = {"README": _navigation, "docs/api": _reference}.get(name, str)(source[0])


def _keep_bars(app, kind, name, value, options, lines):
    """Keep the bars of a magnitude as text: reStructuredText would read a substitution."""
    in_example = False
    for index, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            lines[index] = re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line)


def _math(display):
    """Typeset at build time, as MathML, so that the pages need no script and no network."""

    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def _front_page(app, error):
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app):
    """Connect the functions above."""
    app.add_html_math_renderer("mathml", _math("inline"), _math("block"))
    app.connect("source-read", _extend)
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("build-finished", _front_page)
