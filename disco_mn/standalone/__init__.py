"""One router on interfaces that exist, with no Mininet and no owner."""
