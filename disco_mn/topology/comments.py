"""Comments in a file of lines. A node may be called ``#3``, and then its line looks like one."""

import re
from collections.abc import Collection

_WORD = re.compile(r"[^\s,;|]+")


class Comments:
    """Tells the comments of a file from the lines that only look like one."""

    def __init__(self, setting: bool | None) -> None:
        """``setting`` is the user's word on whether there are any."""
        self.doubtful: dict[int, str] = {}
        """Those with a word straight after their mark, by line."""
        self._setting = setting

    def is_one(self, line: str, number: int, marks: tuple[str, ...]) -> bool:
        """``line`` has been stripped."""
        if self._setting is False or not line.startswith(marks):
            return False
        if self._setting is None and line[1:2].strip("#% \t"):
            self.doubtful[number] = line
        return True

    def like_nodes(self, nodes: Collection[str]) -> dict[int, str]:
        """The first word of each that begins with a node, or with a number among names."""
        found, numbered = {}, bool(self.doubtful) and all(node.isdecimal() for node in nodes)
        for number, line in self.doubtful.items():
            first, *rest = _WORD.findall(line) or [""]
            digits = re.match(r".([0-9]+)(?![\w.])", first)
            prose = sum(word.isalpha() for word in rest) > 3 and rest[0] not in nodes
            if first in nodes or (digits and digits[1] not in nodes and not numbered and not prose):
                found[number] = first
        return found

    def like_links(self, nodes: Collection[str]) -> list[int]:
        words = {number: _WORD.findall(line)[1:2] for number, line in self.doubtful.items()}
        return [number for number, second in words.items() if second and second[0] in nodes]
