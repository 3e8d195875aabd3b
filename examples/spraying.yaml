# disco-mn run examples/spraying.yaml
format: 1
measure: throughput
topologies: [nsfnet]
protocols:
  - dv
  - rdvrp
  - {protocol: rdvrp, adaptive: true, label: adaptive}
parameters:
  backend: simulate
  interval: 1 ms
  connections: [1, 7]
  seconds: 2
seeds: [1, 2]
