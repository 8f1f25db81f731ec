"""Tables as text, HTML, LaTeX, Markdown and data frames. Names stay text in each."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from tabulate import tabulate

from ..._stored import stored
from .escape import as_html, as_latex, as_markdown, one_line
from .latex import latex_table

_CELL = "padding:2px min(10px,1.2vw);vertical-align:top"
_SHORT = 14  # characters of a cell that stays on one line


def _as_text(text: str) -> str:
    return one_line(text).replace("≤", "<=")


def _html_cell(text: str, tag: str, side: str, span: int) -> str:
    """Return a cell. In a narrow page long text wraps, and then the table scrolls."""
    style = f"text-align:{side};{_CELL}"
    if span > 1:
        text = f'<div style="max-width:85vw">{text}</div>'
        return f'<{tag} colspan="{span}" style="{style}">{text}</{tag}>'
    is_whole = tag == "td" and (len(text) <= _SHORT or text.endswith("]"))
    return f'<{tag} style="{style}{";white-space:nowrap" * is_whole}">{text}</{tag}>'


@stored("Section")
@dataclass(frozen=True)
class Section:
    """Rows of cells under a heading. The first cell of a row is its label."""

    heading: str
    rows: list[list[str]]


@stored("Summary")
@dataclass(frozen=True, repr=False)
class Summary:
    """A table of results. It prints as text, and shows as HTML in a notebook."""

    _title: str
    _facts: list[tuple[str, str]]
    _header: list[str]
    _sections: list[Section]
    _notes: list[str]
    _records: dict[str, list[Any]] = field(default_factory=dict)
    _is_centred: bool = False

    def _cells(self, escape: Any) -> list[tuple[str, list[list[str]]]]:
        width, sections = len(self._header), []
        for section in self._sections:
            padded = (row + [""] * (width - len(row)) for row in section.rows)
            rows = [list(map(escape, row)) for row in padded]
            sections.append((escape(section.heading), rows))
        return sections

    def _tabulate(self, rows: list[list[str]], header: list[str], style: str) -> str:
        alignment = ["left"] + ["right"] * (len(header) - 1)
        return tabulate(rows, header, style, disable_numparse=True, colalign=alignment)

    def __str__(self) -> str:
        sections = self._cells(_as_text)
        rows = [row for _, section in sections for row in section]
        names = list(map(_as_text, self._header))
        header, _, *body = self._tabulate(rows, names, "simple").splitlines()
        width = max(len(header) + 2, 72)
        lines = [one_line(self._title), "=" * width]
        if self._facts:
            pad = max(len(name) for name, _ in self._facts) + 2
            for name, value in self._facts:
                lines.append(one_line(name).ljust(pad) + one_line(value))
            lines.append("-" * width)
        lines.append("  " + header)
        for heading, section in sections:
            lines += [heading] if heading else []
            lines += ["  " + body.pop(0) for _ in section]
        lines.append("=" * width)
        for note in self._notes:
            lines += textwrap.wrap(one_line(note), width, break_on_hyphens=False)
        return "\n".join(line.rstrip() for line in lines).replace("≤", "<=")

    __repr__ = __str__

    def to_html(self) -> str:
        """Return an HTML table.

        Returns
        -------
        str
            A fragment to put in a page.
        """
        width = len(self._header)

        def line(cells: list[str], tag: str = "td", rule: str = "") -> str:
            rest = "center" if self._is_centred else "right"
            sides = ["left"] + [rest] * (len(cells) - 1)
            span = width if len(cells) == 1 else 1
            inner = "".join(
                _html_cell(cell, tag, side, span)
                for cell, side in zip(cells, sides, strict=True)
            )
            return f'<tr style="{rule}">{inner}</tr>' if rule else f"<tr>{inner}</tr>"

        lines = [line([f"{as_html(a)}: {as_html(b)}"]) for a, b in self._facts]
        header = list(map(as_html, self._header))
        lines.append(line(header, "th", "border-top:1px solid"))
        for heading, rows in self._cells(as_html):
            lines += [line([heading], "th", "border-top:1px solid")] if heading else []
            lines += map(line, rows)
        note = '<p style="margin:.3em 0;max-width:50em"><small>{}</small></p>'
        notes = "".join(note.format(as_html(each)) for each in self._notes)
        parts = [
            '<div class="tex2jax_ignore mathjax_ignore">',
            '<div style="overflow-x:auto">',
            '<table style="border-collapse:collapse;border-top:2px solid;'
            'border-bottom:2px solid;font-variant-numeric:tabular-nums">',
            f'<caption style="text-align:left"><b>{as_html(self._title)}</b></caption>',
        ]
        return "\n".join([*parts, *lines, f"</table></div>{notes}</div>"])

    _repr_html_ = to_html

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Return a LaTeX table. Its first line names the packages that it needs.

        Parameters
        ----------
        caption : str, default=None
            The caption, in LaTeX. None takes the title.
        label : str, default=None
            The label to refer to it by.

        Returns
        -------
        str
            A ``table`` float with booktabs' rules, or a ``longtable`` if it is too long
            for a page. Too many columns are dealt out to panels that repeat the labels.
        """
        return latex_table(
            list(map(one_line, self._header)),
            self._cells(one_line),
            [(one_line(name), one_line(value)) for name, value in self._facts],
            list(map(one_line, self._notes)),
            caption=caption or as_latex(self._title),
            label=label,
            is_centred=self._is_centred,
        )

    def to_markdown(self) -> str:
        """Return a Markdown table in the pipe style.

        Returns
        -------
        str
            The title, the table and the notes.
        """
        rows = []
        for heading, section in self._cells(as_markdown):
            blank = [""] * (len(self._header) - 1)
            rows += ([[f"**{heading}**", *blank]] if heading else []) + section
        facts = [f"- {as_markdown(a)}: {as_markdown(b)}" for a, b in self._facts]
        parts = [
            f"**{as_markdown(self._title)}**",
            "\n".join(facts),
            self._tabulate(rows, list(map(as_markdown, self._header)), "pipe"),
            *map(as_markdown, self._notes),
        ]
        return "\n\n".join(part for part in parts if part)

    def to_frame(self) -> Any:
        """Return the unrounded figures, one row for each.

        Returns
        -------
        pandas.DataFrame
            Long format.
        """
        return pd.DataFrame(self._records)
