"""Routing protocols, free of sockets, system clocks and global randomness."""
