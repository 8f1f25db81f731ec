"""The parts of their docstrings that the displays share."""

import inspect
import re

_AX = """\
ax : matplotlib.axes.Axes, default=None
    Where to draw. None makes a new figure."""
_PANELS = """\
ax : matplotlib.axes.Axes or list of them, default=None
    Where to draw each panel. None makes a new figure."""
_FORWARDS = """
**kwargs : dict
    The other arguments of `plot`, such as `name`, `color` and styles.

Returns
-------
display : object
    An instance of this class, already drawn."""
_SHARED = {
    "axes": """\
ax_ : matplotlib.axes.Axes
    The axes, or the first panel's.
figure_ : matplotlib.figure.Figure
    Their figure.""",
    "ax": _AX,
    "panels": _PANELS,
    "ax_and_returns": _AX + _FORWARDS,
    "panels_and_returns": _PANELS + _FORWARDS,
    "name": """\
name : str, default=None
    The name in the legend, to tell this plot from others on the same axes.""",
    "color": """\
color : colour, default=None
    None takes the first that the axes do not have yet.""",
    "colors": """\
color : colour or list of colours, default=None
    One for the fit, or one for each regime. None takes the first that the axes do
    not have yet: one for a fit with a `name`, and otherwise one for each regime.""",
    "data": """\
X : array-like or data frame of shape (n_samples, n_features)
    The data as the estimator takes them.
y : array-like of shape (n_samples,)
    The response.
feature : str or int, default=None
    For the horizontal axis: a regressor, a category, or a column from which a term
    derives. None takes the threshold variable, or each of an additive model's.""",
    "returns_self": """\
Returns
-------
self : object
    With the axes and the artists.""",
}


def fill_docs(cls: type) -> None:
    """Replace each ``%(key)s`` by the shared text, in a class and its methods."""
    members = (getattr(each, "__func__", each) for each in vars(cls).values())
    for each in (cls, *filter(inspect.isfunction, members)):
        text = inspect.cleandoc(each.__doc__ or "")
        each.__doc__ = re.sub(r"%\((\w+)\)s", lambda key: _SHARED[key[1]], text)
