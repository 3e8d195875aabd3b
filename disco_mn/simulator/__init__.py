"""The same protocol objects as in emulation, on a virtual clock, repeatable by seed."""
