# disco-mn --plugin examples/spread.py run examples/spread.yaml
format: 1
measure: throughput
topologies: [nsfnet]
protocols: [disco, spread, rdvrp]
parameters:
  backend: simulate
  interval: 1 ms
  connections: [1, 7, 14]
  seconds: 2
seeds: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
