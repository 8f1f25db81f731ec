"""Names as text in each format: on one line, and with no character read as markup."""

import html
import re
import unicodedata

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "≤": r"$\leq$",
}
_SYMBOLS = {
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "\N{INCREMENT}": r"\Delta",
    "\N{PRIME}": "'",
    "\N{ASTERISK OPERATOR}": "*",
    "\N{DIVISION SLASH}": "/",
    "\N{FRACTION SLASH}": "/",
    "\N{DOT OPERATOR}": r"\cdot",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "∑": r"\Sigma",
    "∂": r"\partial",
    "∈": r"\in",
    "«": r"\ll",
    "»": r"\gg",
}
_LATEX |= {character: f"${code}$" for character, code in _SYMBOLS.items()}
# LaTeX's first font encoding lacks these, which its second has.
_LATEX |= {
    character: rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    for character in "ĄąĘęĮįŲųǪǫÐðĐđÞþŊŋ„\N{SINGLE LOW-9 QUOTATION MARK}"
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# TeX has no commands for the Greek letters that look like Latin ones.
_LOOK_LATIN = {name: name[0] for name in ("Alpha", "Beta", "Epsilon", "Zeta", "Iota")}
_LOOK_LATIN |= {name: name[0] for name in ("Kappa", "Mu", "Nu", "Omicron", "Tau")}
_LOOK_LATIN |= {"Eta": "H", "Rho": "P", "Chi": "X", "omicron": "o"}
_ACCENTS = {
    "\N{COMBINING ACUTE ACCENT}": "acute",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
    "\N{COMBINING TILDE}": "tilde",
    "\N{COMBINING MACRON}": "bar",
    "\N{COMBINING OVERLINE}": "bar",
    "\N{COMBINING DOT ABOVE}": "dot",
    "\N{COMBINING DIAERESIS}": "ddot",
}
# All but the characters that pdflatex sets without a package.
_FOREIGN = re.compile(
    "[ĦħĸŦŧ]|[^\x00-\u017fƒ\u01cd-\u01d4Ǣǣ\u01e6-\u01ebǰǴǵ\u0218-\u021bȲȳȷ"
    "ḂḃḍḞḟḠḡḥḰḱḷṃṅṇṛṣṭẎẏẐẑẞỲỳ\u200c\u2010-\u2016\u2018-\u201a“”„†‡•…‰‱※"
    "฿₡₤₦₩₫€₱←↑→↓◦⟨⟩\ufeff]"
)
_LETTER = re.compile(f"(.)([{''.join(_ACCENTS)}]?)")
_MINUS = re.compile(r"(?<![\w-])-(?=\d)")
# With its sign, which tells it from a column of inflation.
_INFINITY = re.compile(r"(?<![^\s}])([+-])inf(?=$|,|\{\])")
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def one_line(text: str) -> str:
    """Replace line breaks, tabs and other control characters by a space."""
    return _BREAKS.sub(" ", text)


def _greek(character: str) -> str | None:
    """Return a letter of the Greek alphabet in TeX's mathematics."""
    match = _GREEK.fullmatch(unicodedata.name(character, ""))
    if not (match and "\u0391" <= character <= "\u03c9"):
        return None
    name = match[2].replace("LAMDA", "LAMBDA")
    name = name.lower() if match[1] == "SMALL" else name.title()
    return _LOOK_LATIN.get(name, "\\" + name)


def _letter(character: str, accent: str = "") -> str:
    """Return a character, and the accent that follows it, as pdflatex takes them."""
    parts = unicodedata.normalize("NFD", character)
    if len(parts) == 2 and _greek(parts[0]) and parts[1] in _ACCENTS:
        character, accent = parts[0], parts[1]
    greek = _greek(character)
    if accent and (greek or (character.isascii() and character.isalnum())):
        return rf"$\{_ACCENTS[accent]}{{{greek or character}}}$"
    if character in _LATEX or greek:
        return _LATEX.get(character, f"${greek}$") + accent
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if not kind.startswith("<") or character in "\xa8\xaf\xb4\xb8":  # lone accents
        return character + accent
    plain = "".join(map(_letter, unicodedata.normalize("NFKC", character)))
    command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind)
    return (f"{command}{{{plain}}}" if command else plain) + accent


def as_latex(text: str) -> str:
    """Escape for LaTeX. Greek letters and common symbols need no package."""
    composed = unicodedata.normalize("NFC", one_line(text))
    escaped = _LETTER.sub(lambda match: _letter(*match.groups()), composed)
    escaped = _INFINITY.sub(r"$\1\\infty$", escaped)
    return re.sub("-(?=-)", "-{}", _MINUS.sub("$-$", escaped))


def beyond_pdflatex(latex: str) -> str:
    """Return the distinct characters that would stop pdflatex."""
    return "".join(dict.fromkeys(_FOREIGN.findall(latex)))


def as_markdown(text: str) -> str:
    """Escape for Markdown."""
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", one_line(text))


def as_html(text: str) -> str:
    """Escape for HTML."""
    # In a span of its own, a dollar sign cannot open a formula in a notebook.
    return html.escape(one_line(text)).replace("$", "<span>$</span>")
