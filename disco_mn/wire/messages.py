"""Every built-in record under one name. Each is declared beside its protocol."""

from disco_mn.protocols.disco.records import Step as Step
from disco_mn.protocols.registry import preload
from disco_mn.protocols.shared.announcements import Role as Role
from disco_mn.wire.records import FIRST_FOREIGN, record_types

preload()
globals().update({r.__name__: r for code, r in record_types().items() if code < FIRST_FOREIGN})
