# Simulated people, so that the whole path runs with no download.
data:
  source: simulated
model: eegnet
protocol: cross_subject
folds: 2
