"""A report's tables as CSV, for a program, and as LaTeX, for a paper."""

import csv
import io
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import TypeVar

from disco_mn.errors import printable
from disco_mn.presentation.parts import Table

_T = TypeVar("_T")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
_FIGURE = re.compile(rf"(≥ )?({_NUMBER})(%?)(?: ± ({_NUMBER})%?)?(?: \((.*)\))?")
"""An ``Estimate`` as a table shows it."""

_TEX = {letter: "\\" + letter for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, these two would be read as options of the line break.
    "*": "{*}",
    "±": r"$\pm$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "→": r"$\rightarrow$",
    "×": r"$\times$",
    "√": r"$\surd$",
    "…": r"\dots{}",
}


def inert(value: _T) -> _T | str:
    """Keep a spreadsheet from taking text, such as a node's name, for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def as_csv(table: Table) -> str:
    """Write a table with plain numbers. Margins, bounds and remarks get columns of their own."""
    columns: list[list[str]] = []
    for at, title in enumerate(_whole_titles(table.columns)):
        cells = [row[at] for row in table.rows]
        numeric = all(_FIGURE.fullmatch(cell) or cell in ("", "-") for cell in cells)
        if at >= table.text_columns and numeric:
            columns += _split(inert(title), cells)
        else:
            columns.append([inert(text) for text in (title or "Row", *cells)])
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue()


def _whole_titles(titles: Sequence[str]) -> list[str]:
    """Spell out the titles that continue one before, as ``max`` does after ``First: mean``."""
    whole, group = [], ""
    for title in titles:
        if ": " in title or not title[:1].islower():
            group = title.partition(": ")[0] + ": " if ": " in title else ""
            whole.append(title)
        else:
            whole.append(group + title)
    return whole


def _split(title: str, cells: Sequence[str]) -> list[list[str]]:
    """Turn a column of figures into one of numbers, and one for each other part that any has."""
    parts: dict[str, list[str]] = {"": [], ": margin": [], ": at least": [], ": remark": []}
    for cell in cells:
        found = _FIGURE.fullmatch(cell)
        bound, value, per_cent, margin, remark = found.groups("") if found else [""] * 5
        value, margin = (
            text and format(Decimal(text.replace(",", "")).scaleb(-2 * len(per_cent)), "f")
            for text in (value, margin)
        )
        texts = value, margin, bound and "yes", inert(remark)
        for column, text in zip(parts.values(), texts, strict=True):
            column.append(text)
    return [[title + part, *texts] for part, texts in parts.items() if any(texts) or not part]


def as_latex(table: Table, heading: str, warnings: Sequence[str] = ()) -> str:
    """Write a table as a float, which shrinks if it is too wide. Its caption holds its notes."""
    texts = min(table.text_columns, len(table.columns))
    caption = " ".join(
        [": ".join(filter(None, (heading, table.title))) + ".", table.note, *warnings]
    )
    head, *rows = (" & ".join(map(_tex, row)) + r" \\" for row in (table.columns, *table.rows))
    lines = [
        r"% Written by disco-mn. It needs \usepackage{booktabs,graphicx}.",
        r"\begin{table*}",
        r"\centering\small",
        rf"\caption{{{_tex(caption.strip())}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{'l' * texts}{'r' * (len(table.columns) - texts)}}}",
        r"\toprule",
        head,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _tex(text: str) -> str:
    return "".join(_TEX.get(letter, letter) for letter in printable(text.replace("\n", " ")))
