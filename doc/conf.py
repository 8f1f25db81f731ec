import sys
from pathlib import Path

import sklearn_threshold

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_ext"))

project = "sklearn_threshold"
author = "the sklearn_threshold developers"
copyright = f"2026, {author}"
release = sklearn_threshold.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "matplotlib.sphinxext.plot_directive",
    "api_links",
    "mathml",
]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "literal"
html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"

autodoc_typehints = "none"
numpydoc_show_class_members = False
# The test suite runs the examples in docstrings; this build runs those of the pages.
doctest_test_doctest_blocks = ""
doctest_global_setup = """
import os, tempfile
import matplotlib
matplotlib.use("agg")
home = os.getcwd()
scratch = tempfile.TemporaryDirectory()
os.chdir(scratch.name)
"""
doctest_global_cleanup = """
import matplotlib.pyplot
matplotlib.pyplot.close("all")
os.chdir(home)
scratch.cleanup()
"""

# A plot shows its picture and then its code, as a doctest whose output is checked.
plot_template = (HERE / "_templates" / "plot.rst").read_text()
plot_include_source = True
plot_html_show_source_link = False
plot_formats = [("png", 110)]
plot_rcparams = {"figure.figsize": (7, 3.6), "figure.constrained_layout.use": True}

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,  # that page loads scripts from the web
}


def skip_inherited(app, what, name, member, skip, options):
    """Leave out the methods that scikit-learn supplies, whose links point into its manual."""
    is_theirs = name in ("score", "set_output") or name.endswith(
        ("_request", "_routing")
    )
    return True if is_theirs else None


def setup(app):
    app.connect("autodoc-skip-member", skip_inherited)
