"""The three ways to run a network, behind one interface: emulate, simulate and static."""
