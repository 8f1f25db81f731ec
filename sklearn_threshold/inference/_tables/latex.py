"""Tables in LaTeX that need no package, laid out to fit an article's page.

Lengths are in points, and estimated from the widths of Computer Modern's letters.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from .escape import as_latex

_PAGE_WIDTH, _PAGE_HEIGHT = 340.0, 545.0  # a little less than the article class has
_NARROWEST_LABEL = 75.0
_GAP = r"\noalign{\vskip 1.5pt}"  # or tall letters touch the rule above them
_EMS = {
    character: width
    for characters, width in {
        "ijl.,:;!'|[]": 0.28,
        " -f": 0.33,
        "rst()_I": 0.39,
        "bdhnpuk": 0.56,
        "wm%&<>≤=+#@": 0.8,
        "MW": 1.0,
    }.items()
    for character in characters
}
_FIGURES = re.compile(r"([-+\d.e,()\[\] ]+)(\**)")
_POWER = re.compile(r"e(-?)\+?0*(\d+)")


class Font(NamedTuple):
    """A size of type, with the length of its em and the height of its line."""

    command: str
    em: float
    line: float

    def width(self, text: str) -> float:
        """Estimate the length of a text on one line."""
        ems = sum(
            _EMS.get(each, 0.75 if each.isupper() or not each.isascii() else 0.5)
            for each in text
        )
        powers = re.findall(r"\de[-+]0*(\d+)", text)
        ems += sum(0.75 + 0.45 * len(exponent) for exponent in powers)
        ems += 0.45 * len(re.findall(r"(?<![\w-])-\d", text))  # a minus sign
        return self.em * ems

    def n_lines(self, text: str, width: float) -> int:
        """Count the lines that a text takes."""
        count, used = 1, 0.0
        for piece in _pieces(text):
            if used and used + self.width(piece.rstrip()) > width + 1e-6:
                count, used = count + 1, 0.0
            used += self.width(piece)
        return count


_SMALL, _FOOTNOTE = Font(r"\small", 9.25, 11.0), Font(r"\footnotesize", 8.5, 9.5)
_SCRIPT = Font(r"\scriptsize", 8.0, 8.0)


def _pieces(text: str) -> list[str]:
    """Split a text where a line may break."""
    return re.findall(r"[^ _:]{1,18}(?![^ _:])[ _:]*|[^ _:]{1,18}|[ _:]+", text) or [""]


def _figures(text: str) -> str:
    """Escape a cell. Numbers get powers of ten, and stars that take no room."""
    match = _FIGURES.fullmatch(text)
    if not match:
        return as_latex(text)
    parts = re.split(r"(?<=\d)(e[-+]\d+)", match[1])
    parts[::2] = map(as_latex, parts[::2])
    parts[1::2] = (_POWER.sub(r"${\\times}10^{\1\2}$", each) for each in parts[1::2])
    return "".join(parts) + (rf"\rlap{{$^{{{match[2]}}}$}}" if match[2] else "")


class Block(NamedTuple):
    """Lines that stay on one page, and the heading of their section."""

    section: int
    heading: str
    lines: list[str]
    height: float


@dataclass(frozen=True)
class Panel:
    """Some columns of a table, and the room that each gets."""

    columns: list[int]
    font: Font
    widths: list[float]
    padding: int
    alignment: str

    @classmethod
    def fitted(
        cls, rows: list[list[str]], columns: list[int], font: Font, alignment: str
    ) -> "Panel":
        """Narrow the padding, and then the widest columns, until the page holds them."""
        cells = [[row[c].rstrip("*") for row in rows] for c in columns]
        widths = [max(map(font.width, column)) for column in cells]
        least = [
            max(
                font.width(piece.rstrip())
                for cell in set(column)
                for piece in _pieces(cell)
            )
            for column in cells
        ]
        least[0] = max(least[0], min(widths[0], _NARROWEST_LABEL))
        n_pads = 2 * len(columns)
        has_stars = any(row[c].endswith("*") for row in rows for c in columns[1:])
        padding = int(min(max((_PAGE_WIDTH - sum(widths)) / n_pads, 3 + has_stars), 6))
        while sum(widths) + n_pads * padding > _PAGE_WIDTH:
            loose = [c for c, width in enumerate(widths) if width > least[c]]
            if not loose:
                break
            widest = max(loose, key=lambda c: widths[c] / (1 if c else 1.5))
            widths[widest] = max(widths[widest] - 1, least[widest])
        return cls(columns, font, widths, padding, alignment)

    @property
    def width(self) -> float:
        """The length of the rules."""
        return sum(self.widths) + 2 * self.padding * len(self.widths)

    def _wrapped(self, text: str, width: float, shape: str) -> tuple[str, int]:
        pieces = map(as_latex, _pieces(text))
        body = "".join(p if p.endswith(" ") else p + r"\allowbreak{}" for p in pieces)
        body = body.removesuffix(r"\allowbreak{}")
        box = rf"\parbox[t]{{{width / self.font.em + 0.05:.2f}em}}{{{shape} {body}\strut}}"
        return box, self.font.n_lines(text, width)

    def row(
        self, row: list[str], *, is_text: bool = False, has_second: bool = False
    ) -> tuple[str, float]:
        """Return a row and its height. A label may run on into the row's second line."""
        side = r"\centering" if self.alignment == "c" else r"\raggedleft"
        cells = [
            self._wrapped(row[c], width, side if c else r"\raggedright")
            if self.font.width(row[c].rstrip("*")) > width
            else ((_figures if c and not is_text else as_latex)(row[c]), 1)
            for c, width in zip(self.columns, self.widths, strict=True)
        ]
        if has_second and cells[0][1] == 2:
            cells[0] = rf"\smash{{{cells[0][0]}}}", 1
        text = " & ".join(cell for cell, _ in cells) + r" \\"
        return text, self.font.line * max(count for _, count in cells)

    def across(
        self, left: str, right: str = "", *, is_heading: bool = False
    ) -> tuple[str, float]:
        """Return a row that spans the columns, and its height."""
        room = max(self.width, _PAGE_WIDTH / 2) - 2 * self.padding
        whole = f"{left}: {right}" if right else left
        text, count = as_latex(left) + rf"\hfill {_figures(right)}" * bool(right), 1
        if self.font.width(whole) * (1.06 if is_heading else 1) > room:
            shape = r"\raggedright" + r"\itshape" * is_heading
            text, count = self._wrapped(whole, room, shape)
            count = max(count, 2)
        elif is_heading:
            text = rf"\textit{{{text}}}"
        row = rf"\multicolumn{{{len(self.columns)}}}{{l}}{{{text}}} \\"
        return row, self.font.line * count


@dataclass(frozen=True)
class LatexTable:
    """A table's text. One that outgrows the page goes on in further floats."""

    header: list[str]
    sections: list[tuple[str, list[list[str]]]]
    facts: list[tuple[str, str]]
    notes: list[str]
    alignment: str

    def _panels(self, font: Font) -> list[Panel]:
        """Deal the columns out to as few panels as fit. Each repeats the labels."""
        rows = [self.header, *(row for _, section in self.sections for row in section)]
        count = len(self.header) - 1
        for n_panels in range(1, count + 1):
            size = math.ceil(count / n_panels)
            runs = (
                range(c, min(c + size, count + 1)) for c in range(1, count + 1, size)
            )
            panels = [
                Panel.fitted(rows, [0, *run], font, self.alignment) for run in runs
            ]
            if all(panel.width <= _PAGE_WIDTH for panel in panels):
                break
        return panels

    def _blocks(self, panel: Panel) -> Iterator[Block]:
        for s, (heading, rows) in enumerate(self.sections):
            # A row with no label continues the one above it.
            starts = [r for r, row in enumerate(rows) if row[0] or not r]
            for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
                if any(row[c] for row in rows[start:stop] for c in panel.columns[1:]):
                    first = panel.row(rows[start], has_second=stop > start + 1)
                    rest = map(panel.row, rows[start + 1 : stop])
                    lines, heights = zip(first, *rest, strict=True)
                    yield Block(s, heading, list(lines), sum(heights))
            if not rows:
                yield Block(s, heading, [], 0.0)
        for fact in self.facts:
            line, height = panel.across(*fact)
            yield Block(len(self.sections), "", [line], height)

    def _tabulars(self, panel: Panel, room: float) -> Iterator[tuple[list[str], float]]:
        """Yield the panel's share of each page, and its height."""
        header, top = panel.row(self.header, is_text=True)
        pages: list[list[str]] = [[]]
        heights, section = [top], -1
        blocks = list(self._blocks(panel))
        for block in blocks:
            heading, needed = block.heading, block.height
            if section != block.section:
                whole = sum(b.height for b in blocks if b.section == block.section)
                if whole < room / 4:  # a short section stays on one page
                    needed = whole
                needed += panel.font.line + 2
            if pages[-1] and heights[-1] + needed + 2 * panel.font.line > room:
                pages.append([])
                heights.append(top)
                heading += ", continued" * bool(heading and section == block.section)
            if section != block.section or not pages[-1]:
                pages[-1].append(rf"\hline{_GAP}")
                heights[-1] += 2
                if heading:
                    line, height = panel.across(heading, is_heading=True)
                    pages[-1].append(line)
                    heights[-1] += height
            pages[-1] += block.lines
            heights[-1] += block.height
            section = block.section
        start = [
            rf"\setlength{{\tabcolsep}}{{{panel.padding}pt}}",
            rf"\begin{{tabular}}{{l{self.alignment * (len(panel.columns) - 1)}}}",
            rf"\hline\hline{_GAP}",
            header,
        ]
        for lines, height in zip(pages, heights, strict=True):
            yield (
                [*start, *lines, r"\hline\hline", r"\end{tabular}\par\smallskip"],
                height,
            )

    def _pages(self, font: Font, room: float) -> list[list[str]]:
        panels = self._panels(font)
        parts = [part for panel in panels for part in self._tabulars(panel, room)]
        pages, used = [lines for lines, _ in parts], parts[-1][1]
        share = min(max(panels[-1].width / _PAGE_WIDTH, 0.7), 1.0)
        share = 1.0 if font is _SCRIPT else share  # where every line counts
        small = _FOOTNOTE if font is _SMALL else font
        notes: list[list[str]] = [[] for _ in pages]
        for note in self.notes:
            paragraph = " ".join([*notes[-1], note])
            if used + small.line * small.n_lines(paragraph, share * _PAGE_WIDTH) > room:
                pages.append([])
                notes.append([])
                used = 0.0
            notes[-1].append(note)
        start = rf"\parbox{{{share:.2f}\linewidth}}{{{small.command}\raggedright"
        return [
            [font.command, *page, *([start, *map(as_latex, own), "}"] if own else [])]
            for page, own in zip(pages, notes, strict=True)
        ]

    def _best_pages(self, room: float) -> list[list[str]]:
        """Take the largest type that gives one page, or else keeps columns together."""
        pages = self._pages(_SMALL, room)
        if len(pages) == 1 and not any(r"\parbox[t]" in line for line in pages[0]):
            return pages
        pages = self._pages(_FOOTNOTE, room)
        if len(pages) == 1:
            return pages
        smallest = self._pages(_SCRIPT, room)
        facts = [f"{name}: {value}." for name, value in self.facts]
        run_in = replace(self, facts=[], notes=facts + self.notes)._pages(_SCRIPT, room)
        if len(run_in) == 1 < len(smallest):
            return run_in
        splits_less = len(self._panels(_SCRIPT)) < len(self._panels(_FOOTNOTE))
        return smallest if len(smallest) == 1 or splits_less else pages

    def render(self, caption: str, label: str | None) -> str:
        """Return the floats. The caption is in LaTeX."""
        room = _PAGE_HEIGHT - 20 - 12 * math.ceil((len(caption) + 22) / 70)
        first = [rf"\caption{{{caption}}}", *([rf"\label{{{label}}}"] if label else [])]
        later = [r"\tablename~\thetable{} (continued)\par"]
        return "\n".join(
            line
            for count, page in enumerate(self._best_pages(room))
            for line in (
                r"\begin{table}[htbp]",
                r"\centering",
                *(later if count else first),
                r"\smallskip",
                *page,
                r"\end{table}",
            )
        )
