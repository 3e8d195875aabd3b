"""From the parameters of an experiment to its movement."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Any

from disco_mn.errors import InputError, blaming, flag, listed, unknown
from disco_mn.topology.mobility import orbits, radio
from disco_mn.topology.mobility.formats import load_trace
from disco_mn.topology.mobility.movement import Movement, between
from disco_mn.topology.mobility.replay import replay
from disco_mn.topology.mobility.trace import Trace
from disco_mn.topology.mobility.window import Window, parse_limits
from disco_mn.topology.model import Topology
from disco_mn.topology.units import DURATION, LENGTH, number, whole_number
from disco_mn.topology.walker import Walker, constellation

MEAN_DEGREE = 8
RANGE = "250 m"
MAX_GROUND = 1000
MAX_TRIPS = 2_000_000
DEFAULTS: dict[str, dict[str, object]] = {
    "waypoint": {"range": RANGE, "side": None, "speed": "1-3", "pause": "0 s"},
    "steps": {"side": "1 km", "steps": ("50 m", "200 m", "400 m")},
    "orbits": {"ground": 8, "speedup": 1, "delays": True},
    "still": {},
}
"""Each model's parameters."""

READING = ("movement_format", "time_unit", "sighting_interval")
"""The parameters that say how to read a trace."""


def read(movement: Any, *reading: object) -> str | Trace | None:
    """Read the trace that ``movement`` names, with the values of READING. A model stays a name."""
    if isinstance(movement, os.PathLike | str) and movement not in DEFAULTS:
        if not os.path.exists(movement):  # noqa: PTH110
            raise _unknown(movement)
        return load_trace(movement, *reading)
    if isinstance(movement, Trace):
        return movement
    if not isinstance(movement, str | None):
        raise _unknown(movement)
    for key, value in zip(READING, reading, strict=False):
        if value is not None:
            raise InputError(f"{key} is for a file of movement; give one too", key)
    return movement


def parsed(given: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in given.items():
        with blaming(key, value):
            values[key] = None if value is None else PARSERS[key](value)
    return values


def _unknown(movement: object) -> InputError:
    cause = unknown("movement", str(movement), DEFAULTS)
    return InputError(f"{cause} (or give a file)", "movement", movement)


def choose(
    routers: Topology, model: Any, given: Mapping[str, Any], seconds: float, seed: int
) -> tuple[Movement, dict[str, object]]:
    """Make a run's movement, and return it with all its parameters, in metres and seconds."""
    kind, _, shape = routers.name.partition(":")
    walker = Walker.parse(shape) if kind == "walker" and routers.drawn_by is not None else None
    model = read(model or None) or ("orbits" if walker else "waypoint")
    defaults: dict[str, object]
    if isinstance(model, Trace):
        name, defaults = f"{model.name} {model.digest}", {"window": None, "speedup": None}
        defaults |= {"range": RANGE} if model.tracks else {}
    else:
        name, defaults = model, DEFAULTS[model]
    for key in sorted(given.keys() - defaults.keys()):
        raise InputError(f"the movement {name} has no {key}; leave it out", key)
    values, random = parsed({**defaults, **given}), Random(f"movement/{seed}")
    if isinstance(model, Trace):
        window = Window.of(model, values["window"], values["speedup"], seconds)
        movement = replay(routers, model, window, values.get("range"))
    elif model == "waypoint":
        area = len(routers.nodes) * math.pi * values["range"] ** 2 / MEAN_DEGREE
        values["side"] = values["side"] or max(round(math.sqrt(area)), 1)
        how = values["side"], tuple(values["speed"]), values["pause"], seconds
        if (turns := len(routers.nodes) * radio.expected_trips(*how)) > MAX_TRIPS:
            raise InputError(
                f"the routers would make about {turns:,.0f} trips, and the limit is {MAX_TRIPS:,}; "
                "give a longer side or pause, a lower or narrower speed, or fewer seconds",
                "side",
            )
        tracks = [radio.waypoint_track(Random(random.random()), *how) for _ in routers.nodes]
        movement = radio.within_range(routers, tracks, values["range"], seconds)
    elif model == "steps":
        movement = radio.in_steps(routers, random, values["side"], values["steps"], seconds)
    elif model == "still":
        movement = between(routers, [(link.a, link.b) for link in routers.links], [], keep=True)
    elif walker:
        routers = constellation(shape)  # With any satellites that are cut off at first.
        ground = values["ground"]
        ground = orbits.scatter(walker, random, ground) if isinstance(ground, int) else ground
        pace = seconds, values["speedup"], values["delays"]
        movement = orbits.in_orbit(routers, walker, ground, *pace)
    else:
        raise InputError("only a topology such as walker:24x22 has orbits", "movement", model)
    return movement, {"movement": name, **values}


def _metres(text: object) -> float:
    if not (metres := round(1000 * LENGTH.parse(str(text), "m"), 6)):
        raise ValueError("a distance must be above zero")
    return metres


def _steps(given: object) -> list[float]:
    if not (distances := listed(given)):
        raise ValueError("list the steps' distances, as in [50 m, 100 m]")
    return list(map(_metres, distances))


def _speeds(text: object) -> list[float]:
    """Routers that may draw a speed of 0 get stuck on their way, one after another."""
    speeds = [number(part) for part in re.split(r"-|–|\bto\b", str(text).removesuffix("m/s"))]
    if len(speeds) > 2 or not 0.01 <= speeds[0] <= speeds[-1] <= 1000:
        raise ValueError(f"{text!r} is no speed; give 0.01 to 1000 metres a second, as 5 or 1-10")
    return [speeds[0], speeds[-1]]


def _speedup(text: object) -> float:
    if not 0 < (factor := number(str(text))) <= 10_000:
        raise ValueError("the speedup must be above 0, and at most 10,000")
    return factor


def _ground(given: Any) -> int | list[list[float]]:
    if isinstance(given, str | int):
        if 0 <= (count := whole_number(str(given))) <= MAX_GROUND and count != 1:
            return count
    elif isinstance(given, Sequence) and all(isinstance(at, list | tuple) for at in given):
        places = [[number(str(degrees)) for degrees in at] for at in given]
        on_earth = all(len(at) == 2 and abs(at[0]) <= 180 and abs(at[1]) <= 90 for at in places)
        if on_earth and 2 <= len(places) <= MAX_GROUND:
            return places
    raise ValueError(
        f"give 2 to {MAX_GROUND:,} ground hosts, or 0 for none; or list each one's longitude and "
        "latitude, as in [[-74, 41], [0, 52]]"
    )


PARSERS: dict[str, Callable[[Any], object]] = {
    "range": _metres,
    "side": _metres,
    "steps": _steps,
    "speed": _speeds,
    "pause": lambda text: DURATION.parse(str(text), "s"),
    "ground": _ground,
    "speedup": _speedup,
    "window": lambda text: list(parse_limits(text)),
    "delays": lambda value: flag("delays", value),
}
