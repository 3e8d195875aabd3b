"""What can be measured, one module each. ``base`` says what a measure declares."""

MEASURES = {
    "stretch": "Measure path stretch and routing state.",
    "throughput": "Measure throughput between hosts.",
    "transfers": "Measure how long TCP transfers take.",
    "faults": "Measure the outages and the repairs that follow faults.",
    "mobility": "Measure delivery while links come and go.",
    "membership": "Measure what joins and failures cost, with many hosts.",
    "store": "Measure the space that an MTree store saves.",
}
"""The name of each module in this package that holds a measure, with its line of help."""
