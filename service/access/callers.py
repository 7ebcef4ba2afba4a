"""The roles, and the holder of one."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    VIEW = "view"
    INGEST = "ingest"
    OPERATE = "operate"
    ADMIN = "admin"


# `ingest` stands apart: a gateway's token, which lies in a configuration file, reads no history, and an
# operator's token forges no data.
_INCLUDES = {
    Role.VIEW: {Role.VIEW},
    Role.INGEST: {Role.INGEST},
    Role.OPERATE: {Role.VIEW, Role.OPERATE},
    Role.ADMIN: set(Role),
}


@dataclass(frozen=True, slots=True)
class Caller:
    """Whoever sent a request. `plants` is None for every plant."""

    name: str
    role: Role
    plants: frozenset[str] | None = None

    def acts_as(self, role: Role) -> bool:
        return role in _INCLUDES[self.role]

    def may_see(self, plant_id: str) -> bool:
        return self.plants is None or plant_id in self.plants


LOCAL = Caller("local", Role.ADMIN)
"""The caller of a server that needs no token."""
