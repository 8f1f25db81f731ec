"""Tables in LaTeX, with booktabs and longtable. Widths count characters."""

import math
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise, product

from .escape import as_latex, beyond_pdflatex

_WIDTH, _HEIGHT = 80, 52  # characters and lines on an article's page, in footnote size
_WORD, _TIGHT_WORD = 18, 12  # a longer word may break; the second, to save a panel
_FIGURES = re.compile(r"([-+\d.e,()\[\] ]+)(\**)")
_POWER = re.compile(r"(?<=\d)e(?:\+|(-))0*(\d+)")

Facts = list[tuple[str, str]]
Sections = list[tuple[str, list[list[str]]]]


def _length(text: str) -> int:
    """Count characters, and one to spare. Broad ones and powers of ten count more."""
    broad = re.findall(r"[A-Zmw%&#@<>=+]|[^ -~]", text)
    return 1 + len(text) + len(broad) + 2 * len(_POWER.findall(text))


def _text(text: str, width: int) -> str:
    """Escape text, and let a word break if it is wider than its column."""
    piece = rf"[^_:]{{1,{max(width // 3, 1)}}}[\u0300-\u036f]*[_:]?|."
    return " ".join(
        r"\allowbreak{}".join(map(as_latex, re.findall(piece, word)))
        if _length(word) > width
        else as_latex(word)
        for word in text.split(" ")
    )


def _figures(text: str, width: int) -> str:
    """Escape a cell. Numbers get powers of ten, and stars that take no room."""
    match = _FIGURES.fullmatch(text)
    if not match or max(map(_length, text.split(" "))) > width:
        return _text(text, width)
    number = _POWER.sub(r"${\\times}10^{\1\2}$", as_latex(match[1]))
    return number + (rf"\rlap{{$^{{{match[2]}}}$}}" if match[2] else "")


def _height(text: str, width: int) -> int:
    return len(textwrap.wrap(text, max(width * len(text) // _length(text), 1) + 1))


def _column(width: int, shape: str = r"\raggedright") -> str:
    return rf">{{{shape}\arraybackslash}}p{{{width / _WIDTH:.4f}\linewidth}}"


def _panels(rows: list[list[str]]) -> Iterator[dict[int, int]]:
    """Deal the columns out to the fewest panels that fit, and yield their widths."""
    columns = list(zip(*rows, strict=True))
    most = [max(map(_length, column)) for column in columns]
    # A column holds its longest word, and three in four of its figures on one line.
    figures = [sorted(map(_length, filter(_FIGURES.fullmatch, c))) for c in columns]
    usual = [each[len(each) * 3 // 4] if each else 0 for each in figures]
    words = [max(map(_length, " ".join(c).split(" "))) for c in columns]
    least = [min(max(pair), _WORD) for pair in zip(usual, words, strict=True)]
    most[0] += 2  # labels hang
    least[0] = min(most[0], _WORD)
    # Spare room goes first to intervals, which read badly on two lines.
    whole = [max(len(t) - 1 if t[:1] == "[" else 0 for t in c) for c in columns]
    others = range(1, len(columns))
    # Figures never give way.
    tight = [
        min(n, max([_TIGHT_WORD, *each]))
        for n, each in zip(least, figures, strict=True)
    ]
    for n_panels, floor in product(others, (least, [least[0], *tight[1:]])):
        size = math.ceil(len(others) / n_panels)
        panels = [[0, *others[c : c + size]] for c in range(0, len(others), size)]
        if all(sum(floor[c] + 1 for c in panel) <= _WIDTH for panel in panels):
            break
    for panel in panels:
        widths = {c: floor[c] for c in panel}
        # The most cramped column grows; a narrow table grows too, for its notes.
        for used in range(sum(widths.values()) + len(panel), _WIDTH):
            cramped = min(
                panel, key=lambda c: (widths[c] >= whole[c], widths[c] / most[c])
            )
            widths[cramped] += widths[cramped] <= most[cramped] or used < 0.6 * _WIDTH
        yield widths


def _body(
    sections: Sections, facts: Facts, widths: dict[int, int]
) -> Iterator[tuple[str, float]]:
    """Yield a panel's rows and rules, with their heights in lines."""
    span = sum(widths.values()) + len(widths) - 1
    across = rf"\multicolumn{{{len(widths)}}}{{{_column(span)}}}"

    for heading, section in sections:
        rows = [row for row in section if any(row[c] for c in widths if c)]
        if heading and (rows or not section):
            yield r"\addlinespace", 0.5
            title = rf"{across}{{\itshape {_text(heading, span)}}} \\*"
            yield title, _height(heading, span)
        # A row with no label, as of standard errors, shares the cells of the one above,
        # so that neither a page break nor a long label parts them.
        starts = [r for r, row in enumerate(rows) if row[0] or not r]
        for start, stop in pairwise([*starts, len(rows)]):
            cells, heights = [], []
            for c, width in widths.items():
                texts = [row[c] for row in rows[start:stop]]
                escaped = (
                    _figures(t, width) if c else _text(t, width - 2) for t in texts
                )
                cells.append(r"\par ".join(filter(None, escaped)))
                heights.append(sum(_height(text, width) for text in texts))
            yield " & ".join(cells) + r" \\", max(heights)
    if facts:
        yield r"\midrule", 0.5
    for name, value in facts:
        fact = f"{_text(name, span)}: {_figures(value, span)}"
        yield rf"{across}{{{fact}}} \\", _height(f"{name}: {value}", span)
    yield r"\bottomrule", 0.5


def _with_needs(packages: str, lines: list[str]) -> str:
    """Join the lines, below comments on what compiles them."""
    table, needs = "\n".join(lines), [rf"% Needs \usepackage{{{packages}}}"]
    if foreign := beyond_pdflatex(table):
        needs.append(
            r"% Compile with XeLaTeX or LuaLaTeX, \usepackage{fontspec} and a \setmainfont "
            f"that has these characters, which pdfLaTeX lacks: {foreign[:20]}"
        )
    return "\n".join([*needs, table])


def latex_table(
    header: list[str],
    sections: Sections,
    facts: Facts,
    notes: list[str],
    *,
    caption: str,
    label: str | None,
    is_centred: bool,
) -> str:
    """Return a float, or longtables if no page holds it. The caption is in LaTeX."""
    panels = list(_panels([header, *(row for _, rows in sections for row in rows)]))
    figures = r"\centering" if is_centred else r"\raggedleft"
    shapes = r"\raggedright\hangindent1em", figures
    parts, height = [], 1.5 * _height(caption, 70)
    for widths in panels:
        own = facts if widths is panels[-1] else []
        body, heights = zip(*_body(sections, own, widths), strict=True)
        height += sum(heights) + 2 + max(_height(header[c], widths[c]) for c in widths)
        columns = "".join(_column(w, shapes[c > 0]) for c, w in widths.items())
        names = " & ".join(_text(header[c], w) for c, w in widths.items())
        parts.append((columns, [r"\toprule", names + r" \\", r"\midrule"], body))
    # The notes follow the last rule, so that no header stands above them on a new page.
    span = sum(panels[-1].values()) + len(panels[-1]) - 1
    height += 0.5 + sum(_height(note, span) for note in notes)
    margin = rf"{(1 - span / _WIDTH) / 2:.4f}\linewidth"
    ending = [
        rf"\par\smallskip{{\raggedright\leftskip{margin}\advance\rightskip{margin}",
        *(rf"{_text(note, span)}\par" for note in notes),
        r"}\medskip",
    ]
    title = rf"\caption{{{caption}}}" + (rf"\label{{{label}}}" if label else "")
    style = rf"\footnotesize\setlength{{\tabcolsep}}{{{0.5 / _WIDTH}\linewidth}}"
    if height <= _HEIGHT:
        lines = [r"\begin{table}[htbp]", r"\centering", title, style]
        for columns, head, body in parts:
            lines += [rf"\par\medskip\begin{{tabular}}{{{columns}}}", *head, *body]
            lines.append(r"\end{tabular}")
        return _with_needs("array,booktabs", [*lines, *ending, r"\end{table}"])
    lines = [r"\begingroup" + style]
    continued = r"\caption[]{(continued)} \\"
    for p, (columns, head, body) in enumerate(parts):
        lines += [r"\addtocounter{table}{-1}"] if p else []
        lines += [r"\setlength{\LTpost}{0pt}"] * (p == len(parts) - 1)
        lines.append(rf"\begin{{longtable}}{{{columns}}}")
        lines += [continued if p else title + r" \\", *head, r"\endfirsthead"]
        lines += [continued, *head, r"\endhead", *body, r"\end{longtable}"]
    return _with_needs("array,booktabs,longtable", [*lines, *ending, r"\endgroup"])
