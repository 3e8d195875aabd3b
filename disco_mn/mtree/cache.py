"""The positive cache (§4.1): set-associative, and least recently used within a line."""

LINE = 10
_GOLDEN = 0x9E3779B1

Path = tuple[int, ...]


class PositiveCache:
    """A cache of the paths that were looked up lately."""

    def __init__(self, routes: int) -> None:
        """It holds ``routes``, rounded down to whole lines."""
        self.hits = self.misses = 0
        self._line_size = min(routes, LINE)
        self._lines: list[dict[int, Path]] = [{} for _ in range(max(routes // LINE, 1))]

    def get(self, key: int) -> Path | None:
        line = self._line(key)
        if (path := line.pop(key, None)) is None:
            self.misses += 1
        else:
            self.hits += 1
            line[key] = path
        return path

    def put(self, key: int, path: Path) -> None:
        line = self._line(key)
        line[key] = path
        if len(line) > self._line_size:
            del line[next(iter(line))]

    def _line(self, key: int) -> dict[int, Path]:
        return self._lines[(key * _GOLDEN >> 16) % len(self._lines)]
