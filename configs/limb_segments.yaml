# Lazurenko 2022: left hand, right hand and feet. For real recordings, give --data.source.
# The study regressed out blinks: add --data.regress_eog where there are EOG channels.
data:
  source: simulated:subjects=1,sessions=1,runs=3,trials=60,channels=17,classes=3,sfreq=250
  band: [1, 110]
  notch: 50
model: segments
options:
  seconds: 0.5
  before: 1.5
  criterion: [fisher, lda]
  C: [1, 0.1, 10, 0.01, 0.001]
protocol: kfold
