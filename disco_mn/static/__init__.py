"""The converged state of each protocol, by graph algorithms, for graphs too large to run."""
