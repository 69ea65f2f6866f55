"""Sphinx's settings. `make site` builds from the root, so links work in the repository too."""

import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from bayesfh import __version__

HERE = Path(__file__).parent

project = "bayesfh"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks are committed with their outputs, and the tests run them

default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "BaseException,tuple"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "bayesfh"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a browser does not let a local file fetch the others


def write_inline_formula(translator, node):
    """As MathML, which browsers draw themselves: no script, font or network is needed."""
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block_formula(translator, node):
    translator.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def add_contents(_app, name, source):
    """The README is the home page, and should not hold Sphinx's markup."""
    if name == root_doc:
        source[0] += "\n" + (HERE / "contents.txt").read_text(encoding="utf-8")


def add_index_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline_formula, None), (write_block_formula, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index_page)
