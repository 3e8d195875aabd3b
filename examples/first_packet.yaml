# sudo disco-mn run examples/first_packet.yaml
format: 1
measure: transfers
topologies: [zoo:Geant2012]
protocols: [disco, path-vector]
parameters:
  delay: distance
  metric: delay
  size: [1 kB, 10 kB, 100 kB, 1 MB]
  pairs: 50
  arrivals: 4
  seconds: 25
seeds: [1, 2, 3, 4]
