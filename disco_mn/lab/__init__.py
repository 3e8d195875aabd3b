"""A network that stays up, and the watch that a page keeps on one, emulated or simulated."""
