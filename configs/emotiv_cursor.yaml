# Five imagined cursor commands on a 14-channel Emotiv EPOC+, with the study's grid for a random forest.
# For real recordings, give --data.source, and --data.classes to count rest as a command.
# The study also tried --data.window [0,1] and [0,2].
data:
  source: simulated:subjects=1,sessions=1,runs=1,trials=50,channels=emotiv,classes=5,sfreq=128,effect=0.8
  window: [0, 3]
  block_hop: 0.25
model: features
options:
  order: 5
  features: {entropy: {span: 4}}  # or higuchi, mean, median, mad, std, max, min, band_power
  classifier:
    forest: {trees: [25, 50, 100], depth: [3, 6, 9, 12], max_features: [sqrt, log2]}
protocol: kfold
