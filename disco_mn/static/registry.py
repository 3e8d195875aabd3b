"""Which model computes the converged state of each protocol."""

from disco_mn.errors import InputError
from disco_mn.protocols.registry import BUILT_IN, find_protocol
from disco_mn.static.compact import S4, Disco, NDDisco
from disco_mn.static.model import Model, ShortestPaths
from disco_mn.static.mtree import MTree
from disco_mn.static.rofl import Rofl
from disco_mn.static.vrr import Vrr

MODELS: dict[str, type[Model]] = {
    "disco": Disco,
    "nddisco": NDDisco,
    "path-vector": ShortestPaths,
    "s4": S4,
    "dv": ShortestPaths,
    "vrr": Vrr,
    "rofl": Rofl,
    "mtree": MTree,
}


def find_model(protocol: str) -> type[Model]:
    """Return a protocol's model. A subclass has none, since it may route differently."""
    wanted = find_protocol(protocol)
    for name, model in MODELS.items():
        if BUILT_IN[name] == f"{wanted.__module__}:{wanted.__qualname__}":
            return model
    raise InputError(
        f"{protocol} has no static model; simulate it, or choose from {', '.join(MODELS)}",
        "backend",
    )
