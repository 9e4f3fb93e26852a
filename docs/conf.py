"""Builds the manual. From the top of a clone: `sphinx-build -W -c docs . build/manual`."""

from docutils import nodes

from markov_asymptotics import __version__

project = "markov-asymptotics"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source is the whole clone, so that links between docs/ and notebooks/ work with or without a build.
root_doc = "docs/index"
include_patterns = ["docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the hyphens of a flag into a dash.
nb_execution_mode = "off"  # The notebooks are stored with their outputs.
nb_merge_streams = True

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
# The annotations are aliases of long unions. The docstrings say in words what each parameter takes.
autodoc_typehints = "none"
napoleon_numpy_docstring = False
napoleon_use_param = False  # It would repeat a description that several parameters share.

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
# Fetched by the reader's browser. Named here so that the version does not change with that of Sphinx.
mathjax_path = "https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js"


def trim_examples(app, doctree):
    """Drop the blank line that doctest needs before a closing fence."""
    for block in doctree.findall(nodes.literal_block):
        block.rawsource = block.astext().rstrip("\n")
        block[:] = [nodes.Text(block.rawsource)]


def setup(app):
    app.connect("doctree-read", trim_examples)
