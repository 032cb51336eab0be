# Stankevich 2015: imagined presses by the fingers of one hand. For real recordings, give --data.source.
# --data.sum 5 (or 10, or 20) sums trials, and --options.baseline true gives the study's SVM.
data:
  source: simulated:subjects=1,sessions=1,runs=2,trials=160,channels=3,classes=4,sfreq=500
  channels: [C3, Cz]
  band: [0.53, 30]
  window: [0, 0.6]
  reject: {all: 200, 0-1: 100, 20-35: 70}  # peak to peak: the study's amplitudes of 100, 50 and 35 µV
model: committee
options:
  seconds: [0.1, 0.06, 0.14]
