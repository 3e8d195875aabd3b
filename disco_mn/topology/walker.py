"""A Walker-delta constellation: circular orbits round a spherical Earth, in evenly spaced planes.

A satellite has four links: fore and aft in its plane, and one to each neighbouring plane. A link is
up while it clears the air; and if it crosses planes, while neither end is near a pole.
"""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_mn.errors import InputError
from disco_mn.topology.costs import EARTH_RADIUS_KM
from disco_mn.topology.model import Link, Node, Topology

EARTH_GM = 398_600.4418
"""In km³/s², from WGS 84."""

SIDEREAL_DAY = 86_164.0905
LIGHT_KM_PER_SECOND = 299_792.458
AIR_KM = 80.0
POLAR_LATITUDE = 70.0
MAX_SATELLITES = 100_000
_SHAPE = re.compile(r"(\d{1,5})[x×](\d{1,5})(?:,(\d{1,5}(?:\.\d+)?)(?:,(\d{1,3}(?:\.\d+)?))?)?")

Vectors = NDArray[np.float64]


class Walker(NamedTuple):
    """The shape of a constellation of satellites, and where each is at any time."""

    planes: int
    slots: int
    """Satellites in a plane. Node ``plane * slots + slot`` is at that place."""
    altitude: float = 550.0
    inclination: float = 53.0

    @classmethod
    def parse(cls, shape: str) -> "Walker":
        if match := _SHAPE.fullmatch(shape.lower().replace(" ", "")):
            optional = [float(text) for text in match.groups()[2:] if text]
            walker = cls(int(match[1]), int(match[2]), *optional)
            sized = min(walker[:2]) >= 3 and walker.planes * walker.slots <= MAX_SATELLITES
            if sized and walker.altitude > AIR_KM and walker.inclination <= 180:
                return walker
        raise InputError(
            f"'walker:{shape}' is no constellation; give at least 3 planes of 3 satellites, and "
            "perhaps the altitude in km and the inclination in degrees, as in walker:24x22,550,53"
        )

    @property
    def period(self) -> float:
        return math.tau * math.sqrt((EARTH_RADIUS_KM + self.altitude) ** 3 / EARTH_GM)

    def positions(self, when: float) -> Vectors:
        """In km, fixed to the Earth. Each plane leads the last by a whole turn over the total."""
        total, tilt = self.planes * self.slots, math.radians(self.inclination)
        plane, slot = np.divmod(np.arange(total), self.slots)
        along = math.tau * (slot / self.slots + plane / total + when / self.period)
        node = math.tau * (plane / self.planes - when / SIDEREAL_DAY)
        x, y = np.cos(along), np.sin(along) * math.cos(tilt)
        turned = [x * np.cos(node) - y * np.sin(node), x * np.sin(node) + y * np.cos(node)]
        unit = np.transpose([*turned, np.sin(along) * math.sin(tilt)])
        return np.asarray((EARTH_RADIUS_KM + self.altitude) * unit)

    def neighbours(self) -> NDArray[np.int64]:
        """Both ends of every link that may be up: those within planes, then those across."""
        total = self.planes * self.slots
        own = np.arange(total)
        plane, slot = np.divmod(own, self.slots)
        ahead = plane * self.slots + (slot + 1) % self.slots
        # All the way round, the lead has added up to one slot.
        beside = np.where(plane == self.planes - 1, (slot + 1) % self.slots, own + self.slots)
        return np.transpose([np.tile(own, 2), np.concatenate([ahead, beside])])

    def links(self, places: Vectors) -> tuple[Vectors, NDArray[np.bool_]]:
        """For each of :meth:`neighbours`: its length, and whether it is up."""
        a, b = places[self.neighbours().T]
        clear = np.linalg.norm(a + b, axis=1) / 2 > EARTH_RADIUS_KM + AIR_KM
        highest = (EARTH_RADIUS_KM + self.altitude) * math.sin(math.radians(POLAR_LATITUDE))
        polar = np.maximum(abs(a[:, 2]), abs(b[:, 2])) > highest
        polar[: len(places)] = False
        return np.linalg.norm(a - b, axis=1), clear & ~polar


def constellation(shape: str) -> Topology:
    """At time 0."""
    walker = Walker.parse(shape)
    places = walker.positions(0)
    nodes = {
        str(at): Node(str(at), position=_beneath(x, y, z))
        for at, (x, y, z) in enumerate(places.tolist())
    }
    lengths, up = walker.links(places)
    links = [
        Link(str(a), str(b), length=km, delay=km / LIGHT_KM_PER_SECOND)
        for (a, b), km in zip(walker.neighbours()[up].tolist(), lengths[up].tolist(), strict=True)
    ]
    return Topology(f"walker:{shape}", nodes, links, geographic=True)


def _beneath(x: float, y: float, z: float) -> tuple[float, float]:
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
