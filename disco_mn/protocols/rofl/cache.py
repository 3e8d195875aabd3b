"""The pointer cache: IDs whose joins passed through this router (§2.2)."""

from collections.abc import Container

from disco_mn.protocols.shared.ring import Ring


class Cache:
    """A cache of pointers to IDs, which when full gives up the one not seen for longest."""

    def __init__(self, size: int) -> None:
        self.routers: dict[int, int] = {}
        self.ring = Ring()
        self._size = size

    def add(self, member: int, router: int) -> None:
        if self.routers.pop(member, None) is None:
            self.ring.add(member)
        self.routers[member] = router
        if len(self.routers) > self._size:
            self.discard(*next(iter(self.routers.items())))

    def discard(self, member: int, router: int) -> None:
        if self.routers.get(member) == router:
            del self.routers[member]
            self.ring.remove(member)

    def keep_only(self, routers: Container[int]) -> None:
        for member, router in list(self.routers.items()):
            if router not in routers:
                self.discard(member, router)
