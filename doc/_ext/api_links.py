"""Links each literal that names a public object to the API, so the pages need no roles."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref

import sklearn_threshold as st

MODULES = (st.datasets, st.exceptions, st.inference, st.plot, st.timeseries, st)
TARGETS = {
    name: f"{module.__name__}.{name}" for module in MODULES for name in module.__all__
}
# The methods that the pages name alone, and that no other class has.
for name in (
    "contrast",
    "marginal_effects",
    "predict_band",
    "threshold_pvalue",
    "wald_test",
):
    TARGETS[name] = f"sklearn_threshold.ConfidenceSet.{name}"
# A name, perhaps with a method, perhaps called.
CALL = re.compile(r"(\w+)(\.\w+)?(\(.*)?", re.DOTALL)


def link(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        match = CALL.fullmatch(literal.astext())
        if not match or match[1] not in TARGETS:
            continue
        target = TARGETS[match[1]] + (match[2] or "")
        is_taken = isinstance(
            literal.parent, pending_xref | nodes.reference | nodes.title
        )
        if not is_taken and app.env.docname != f"generated/{target}":
            reference = pending_xref(refdomain="py", reftype="obj", reftarget=target)
            literal.parent.replace(literal, reference)
            reference += literal


def setup(app):
    app.connect("doctree-read", link)
    return {"parallel_read_safe": True}
