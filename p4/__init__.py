"""The P4 programs. They are data here: ``--datapath p4`` compiles them."""
