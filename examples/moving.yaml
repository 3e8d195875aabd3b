# Thirty radios at cycling speed, which must notice for themselves when a link has gone.
measure: mobility
topologies: [line:30]
protocols: [disco, {protocol: babeld, hello: 2}]
parameters:
  changes: silent
  speed: 1-10
  seconds: 30
  warm-up: 15 s
