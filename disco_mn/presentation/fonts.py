"""Users' names in figures: in any script that a font here covers, and else with a notice."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.font_manager import fontManager

from disco_mn.presentation.plots import STYLE
from disco_mn.progress import Progress

_WIDER_FONTS = ("Noto Sans CJK JP", "Droid Sans Fallback", "Arial Unicode MS", "Microsoft YaHei")
_MISSING = re.compile(r"Glyph (\d+) .*missing|Matplotlib currently does not support")


@contextmanager
def drawing_style(progress: Progress, notes: list[str] | None = None) -> Iterator[None]:
    """Draw in our style. A notice of letters that came out as boxes is also added to ``notes``."""
    installed = {font.name for font in fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]
    style: dict[Any, Any] = STYLE | {"font.family": fonts}
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING.pattern)
        yield
    letters = []
    for warning in caught:
        if not (match := _MISSING.match(str(warning.message))):
            warnings.warn(warning.message, stacklevel=3)
        elif match[1]:
            letters.append(chr(int(match[1])))
    if letters:
        text = (
            f"no font here has the letters {''.join(dict.fromkeys(letters))[:20]}, so figures "
            "show boxes for them. Change those names; or for Chinese, Japanese or Korean, install "
            f"fonts-noto-cjk and delete {matplotlib.get_cachedir()}"
        )
        progress.notice(text)
        if notes is not None:
            notes.append("The tables have every name in full, but the figures lack some letters.")
