# SQAIR (Kosiorek et al., 2018) on its published schedule, with a fixed number of objects.
recipe: sqair
stages: [baseline]
model:
  baseline: sqair
baseline:
  steps: 2000000
  batch_size: 32
  frames: 10
  first_frames: 3
  growth: 0.35  # one more frame every 100,000 steps
  optimizer: rmsprop
  lr: 1.0e-5
  schedule: stepwise
  milestones: [[0.2, 0.333], [0.5, 0.333]]
logging:
  validations: 20
