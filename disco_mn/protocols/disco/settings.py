"""The options of NDDisco and Disco."""

from typing import Annotated, Literal

import msgspec

from disco_mn.errors import InputError
from disco_mn.protocols.disco.census import RANKED
from disco_mn.protocols.disco.extra import PAPERS_STRETCH
from disco_mn.protocols.disco.landmarks import Factor, LandmarkSettings
from disco_mn.protocols.disco.sizes import vicinity_size


class NDDiscoSettings(LandmarkSettings, frozen=True, kw_only=True):
    """The options of NDDisco."""

    shortcut: Literal[
        "none",
        "to-destination",
        "shorter-of-both",
        "no-path-knowledge",
        "up-down-stream",
        "path-knowledge",
    ] = "no-path-knowledge"
    vicinity: Factor = 1.0
    """Multiplies the size of a vicinity."""


class DiscoSettings(NDDiscoSettings, frozen=True, kw_only=True):
    """The options of Disco."""

    fingers: Literal[1, 3] = 1
    group_factor: Factor = 1.0
    """Multiplies the size of a group, as nearly as a whole number of bits allows."""
    first_stretch: Annotated[float, msgspec.Meta(ge=3, le=PAPERS_STRETCH)] = PAPERS_STRETCH
    """The most that a first packet's stretch may be. Below the paper's, it takes extra routes."""


def check_ranked(settings: LandmarkSettings, running: int) -> None:
    """Refuse more landmarks by degree than running routers can rank."""
    wanted = min(running, vicinity_size(running, settings.landmark_factor)) if running else 0
    if settings.landmarks == "degree" and wanted > RANKED:
        raise InputError(
            f"that is {wanted:,} landmarks by degree, and running routers rank {RANKED}; lower "
            "the landmark_factor, or use the backend static",
            "landmark_factor",
        )
