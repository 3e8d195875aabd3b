"""The ``ebpf`` datapath: a tc program forwards, and the router keeps its maps filled."""
