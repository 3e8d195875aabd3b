"""The backends by name, and the refusal of one that lacks an ability."""

from disco_mn.backends.base import Ability, Backend
from disco_mn.backends.emulate import Emulate
from disco_mn.backends.simulate import Simulate
from disco_mn.backends.static import Static
from disco_mn.errors import InputError, unknown

BACKENDS: dict[str, Backend] = {each.name: each for each in (Emulate(), Simulate(), Static())}
DEFAULT_BACKEND = Emulate.name


def find_backend(name: object) -> Backend:
    if not isinstance(name, str) or name not in BACKENDS:
        raise InputError(unknown("backend", str(name), BACKENDS), "backend", name)
    return BACKENDS[name]


def require(backend: Backend, ability: Ability, what: str, key: str = "backend") -> None:
    """Refuse ``what`` unless the backend has the ability. ``key`` is the option to blame."""
    if not backend.has(ability):
        able = " or ".join(name for name, other in BACKENDS.items() if other.has(ability))
        raise InputError(
            f"{what} needs {ability.value}, which the backend {backend.name} lacks; "
            f"use the backend {able}{', or leave it out' * (key != 'backend')}",
            key,
        )
