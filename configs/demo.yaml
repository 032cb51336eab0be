# Simulated people, so that the whole path runs with no download. Each is scored by a decoder of the others.
data:
  source: simulated
model: pooled
protocol: cross_subject
