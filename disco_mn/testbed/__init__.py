"""Everything that touches Mininet."""
