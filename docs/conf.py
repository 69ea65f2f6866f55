"""Sphinx's settings. `make site` builds from the root, so links work in the repository too."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import desc
from sphinx.util.nodes import make_refnode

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


def link_names(app, tree, page):
    """In the reference, make a link of each name in backticks or in a type that has an entry."""
    if not page.startswith("docs/reference/"):
        return
    entries = app.env.domains["py"].objects
    for node in list(tree.findall(lambda node: isinstance(node, nodes.literal | nodes.strong))):
        name = entry_for(node, entries)
        if name and not isinstance(node.parent, nodes.reference):
            target = entries[name]
            node.replace_self(
                make_refnode(app.builder, page, target.docname, target.node_id, node.deepcopy())
            )


def entry_for(node, entries):
    """A plain word is a member of the class that is being described, or else no reference.

    `estimate` may be a column, so the function is written `bf.estimate`.
    """
    text = re.sub(r"^bf\.", "bayesfh.", node.astext().partition("(")[0])
    if "." in text or text[:1].isupper():
        matches = [name for name in entries if f".{name}".endswith(f".{text}")]
        return matches[0] if len(matches) == 1 else None
    if isinstance(node, nodes.strong):  # a parameter's name
        return None
    while node is not None and not (isinstance(node, desc) and node["objtype"] == "class"):
        node = node.parent
    member = node and f"{node[0]['ids'][0]}.{text}"
    return member if member in entries and entries[member].objtype == "method" else None


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline_formula, None), (write_block_formula, None))
    app.connect("source-read", add_contents)
    app.connect("doctree-resolved", link_names)
    app.connect("build-finished", add_index_page)
