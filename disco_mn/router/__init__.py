"""The live shell round a protocol. A router is a process that needs no Mininet or NumPy."""
