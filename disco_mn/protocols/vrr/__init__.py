"""Virtual Ring Routing (Caesar et al., SIGCOMM 2006), as the Disco paper describes it.

Each name keeps a path to the two nearest names on either side of it, and every router on such a
path stores it. A packet goes toward the stored endpoint that is nearest to its destination.
"""

SIDE = 2
"""Half of r, the number of virtual neighbours."""
