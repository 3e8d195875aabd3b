"""Senders and workloads, and the checks that say whether their figures can be trusted."""
