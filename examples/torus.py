"""Disco under plain Mininet. Run as root: sudo .venv/bin/python examples/torus.py"""

from mininet.net import Mininet
from mininet.topolib import TorusTopo

from disco_mn import DiscoSwitch

net = Mininet(TorusTopo(3, 3), switch=DiscoSwitch, controller=None, waitConnected=True)
net.start()
loss = net.pingAll()
net.stop()
print(f"{loss:g}% of pings lost")
