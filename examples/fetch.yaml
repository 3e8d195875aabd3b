# sudo disco-mn --plugin examples/fetch.py run examples/fetch.yaml
format: 1
measure: fetch
topologies: [zoo:Abilene]
protocols: [disco, path-vector]
parameters: {delay: distance, metric: delay}
seeds: [1, 2, 3]
