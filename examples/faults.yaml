# disco-mn run examples/faults.yaml
format: 1
measure: faults
topologies: [grid:5x5]
protocols: [disco, path-vector]
parameters:
  backend: simulate
  flows: [[0, 24], [4, 20]]
  events:
    - {at: 0 s, link-down: [0, 1]}
    - {at: 5 s, kill: 12}
    - {at: 20 s, start: 12}
    - {at: 25 s, move: [24, 9]}
    - {at: 30 s, partition: [15, 20, 21]}
    - {at: 35 s, heal: [15, 20, 21]}
seeds: [1, 2, 3]
