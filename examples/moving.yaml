# Thirty radios at cycling speed, which must notice for themselves when a link has gone.
measure: mobility
topologies: [line:30]
# With this hello, babeld takes about as long to notice as Disco does: 3 s.
protocols: [disco, {protocol: babeld, hello: 0.8, smoothing: 0}]
parameters:
  changes: silent
  speed: 1-10
  seconds: 30
  warm-up: 15 s
