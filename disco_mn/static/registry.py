"""Which model computes the converged state of each protocol."""

from typing import Any

from disco_mn.errors import InputError
from disco_mn.protocols.disco.variant import DiscoVariant
from disco_mn.protocols.registry import BUILT_IN, find_protocol
from disco_mn.static.compact import S4, Disco, NDDisco
from disco_mn.static.model import Model, ShortestPaths
from disco_mn.static.mtree import MTree
from disco_mn.static.rofl import Rofl
from disco_mn.static.vrr import Vrr

_FOLLOWED = {
    *("rank_routers", "is_landmark", "keeps", "settings_type"),
    *("__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__"),
    *("__abstractmethods__", "_abc_impl", "__static_attributes__", "__annotate_func__"),
}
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


def check_options(protocol: str, settings: Any) -> None:
    """Refuse what a protocol's model cannot follow."""
    model = find_model(protocol)
    if issubclass(model, Disco) and settings.n_error and model.protocol.extra_rule(settings):
        cause = "the backend static has no extra routes with n_error; leave it out, or simulate"
        raise InputError(cause, "n_error")


def _model_of_variant(protocol: str, variant: type[DiscoVariant]) -> type[Model]:
    """Refuse a variant that changes anything but the rules that the model follows."""
    added = [cls for cls in variant.__mro__ if cls not in DiscoVariant.__mro__]
    changed = {name for cls in added for name in vars(cls) if hasattr(DiscoVariant, name)}
    if others := sorted(changed - _FOLLOWED):
        raise InputError(
            f"the backend static cannot follow {protocol}'s own {', '.join(others)}; simulate it",
            "backend",
        )
    return type(
        variant.__name__, (Disco,), {"protocol": variant, "landmark_rule": variant.is_landmark}
    )


def find_model(protocol: str) -> type[Model]:
    """Return a protocol's model. A subclass may route differently, so only a variant has one."""
    wanted = find_protocol(protocol)
    if issubclass(wanted, DiscoVariant):
        return _model_of_variant(protocol, wanted)
    for name, model in MODELS.items():
        if BUILT_IN[name] == f"{wanted.__module__}:{wanted.__qualname__}":
            return model
    raise InputError(
        f"{protocol} has no static model; simulate it, or choose from {', '.join(MODELS)}",
        "backend",
    )
