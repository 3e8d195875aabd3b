"""A network that stays up, and the monitor from which a live page gets its picture."""
