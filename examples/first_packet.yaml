# sudo disco-mn run examples/first_packet.yaml
format: 1
measure: transfers
topologies: [zoo:Geant2012]
protocols: [disco, path-vector]
parameters:
  delay: distance
  metric: delay
  rate: 40 Mbit/s
  queue: 2 MB
  size: [1 kB, 10 kB, 100 kB, 1 MB]
  pairs: 30
  arrivals: 3
  seconds: 16
seeds: [1, 2, 3, 4]
