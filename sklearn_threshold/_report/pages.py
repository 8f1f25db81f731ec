"""Headings, paragraphs, tables and figures as HTML, LaTeX or Markdown. Names stay text."""

import base64
import html
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..inference._tables.escape import (
    as_html,
    as_latex,
    as_markdown,
    beyond_pdflatex,
    one_line,
)
from ..inference._tables.render import Summary
from .figures import as_bytes


class Heading(NamedTuple):
    """The title of a section."""

    text: str


class Picture(NamedTuple):
    """A figure. Its `name` goes into that of its file."""

    name: str
    caption: str
    figure: Any


Block = Heading | Picture | Summary | str
Files = dict[Path, bytes]

_STYLE = "max-width:46rem;margin:auto;padding:0 1rem;font:16px/1.5 Georgia,serif"
_HEAD = (
    '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width,initial-scale=1">\n'
    "<style>h1{font-size:1.6em}h2{font-size:1.2em;margin-top:1.8em}"
    "table{font-size:.9em}figure{margin:1.5em 0}p{overflow-wrap:break-word}</style>"
)
_PREAMBLE = (
    r"\documentclass{article}",
    r"\usepackage[margin=1in]{geometry}",
    r"\usepackage{array,booktabs,float,graphicx,longtable}",
)


def as_fragment(title: str, blocks: list[Block]) -> str:
    """Return HTML for a page or a notebook. It holds its figures, and no script."""
    parts = [
        f'<div class="tex2jax_ignore mathjax_ignore" style="{_STYLE}">',
        f"<h1>{as_html(title)}</h1>",
    ]
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"<h2>{as_html(block.text)}</h2>")
        elif isinstance(block, Picture):
            content = base64.b64encode(as_bytes(block.figure, "png")).decode()
            parts.append(
                f'<figure><img style="max-width:100%" alt="{html.escape(one_line(block.caption))}" '
                f'src="data:image/png;base64,{content}">'
                f"<figcaption><small>{as_html(block.caption)}</small></figcaption></figure>"
            )
        elif isinstance(block, Summary):
            parts.append(
                f'<div style="overflow-x:auto;margin:1.5em 0">{block.to_html()}</div>'
            )
        else:
            parts.append(f"<p>{as_html(block)}</p>")
    return "\n".join([*parts, "</div>"])


def _html(title: str, blocks: list[Block], path: Path) -> Files:
    head = f"{_HEAD}\n<title>{html.escape(one_line(title))}</title>"
    lines = ["<!DOCTYPE html>", '<html lang="en">', "<head>", head, "</head>", "<body>"]
    page = "\n".join([*lines, as_fragment(title, blocks), "</body>", "</html>", ""])
    return {path: page.encode()}


def _beside(path: Path, picture: Picture, kind: str, files: Files) -> str:
    """Add a figure's file, under a name that no format reads as markup, and return that."""
    stem = re.sub(r"[^A-Za-z0-9_-]", lambda other: f"-{ord(other[0]):x}", path.stem)
    name = f"{stem}-{picture.name}.{kind}"
    files[path.with_name(name)] = as_bytes(picture.figure, kind)
    return name


def _latex(title: str, blocks: list[Block], path: Path) -> Files:
    parts = [rf"\section*{{{as_latex(title)}}}"]
    files: Files = {}
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(rf"\subsection*{{{as_latex(block.text)}}}")
        elif isinstance(block, Picture):
            name = _beside(path, block, "pdf", files)
            graphic = rf"\includegraphics[width=0.8\linewidth]{{{name}}}"
            caption = rf"\caption{{{as_latex(block.caption)}}}"
            parts.append(
                "\n".join(
                    [r"\begin{figure}[H]\centering", graphic, caption, r"\end{figure}"]
                )
            )
        elif isinstance(block, Summary):
            parts.append(
                block.to_latex().replace(r"\begin{table}[htbp]", r"\begin{table}[H]")
            )
        else:
            parts.append(as_latex(block))
    body, needs = "\n\n".join(parts), []
    if beyond_pdflatex(body):
        needs.append(
            r"\usepackage{fontspec} % Compile with XeLaTeX, in a font with every character."
        )
    lines = [*_PREAMBLE, *needs, r"\begin{document}", body, r"\end{document}", ""]
    return files | {path: "\n".join(lines).encode()}


def _markdown(title: str, blocks: list[Block], path: Path) -> Files:
    parts = [f"# {as_markdown(title)}"]
    files: Files = {}
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"## {as_markdown(block.text)}")
        elif isinstance(block, Picture):
            caption = as_markdown(block.caption)
            parts.append(
                f"![{caption}]({_beside(path, block, 'png', files)})\n\n{caption}"
            )
        else:
            parts.append(
                block.to_markdown()
                if isinstance(block, Summary)
                else as_markdown(block)
            )
    return files | {path: ("\n\n".join(parts) + "\n").encode()}


_FORMATS = {".html": _html, ".tex": _latex, ".md": _markdown}


def save(path: Any, content: Callable[[], tuple[str, list[Block]]]) -> None:
    """Write a title and its blocks. No file is replaced until all are written in full."""
    path = Path(path)
    if (render := _FORMATS.get(path.suffix.lower())) is None:
        raise ValueError(
            f"path must end in {', '.join(_FORMATS)}, which names the format; got {str(path)!r}."
        )
    files = render(*content(), path)
    drafts = {each: each.with_name(f".{each.name}.{os.getpid()}") for each in files}
    try:
        for target, draft in drafts.items():
            draft.write_bytes(files[target])
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
