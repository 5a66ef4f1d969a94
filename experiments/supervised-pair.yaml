# The default recipe's dynamics and filter, trained on true states.
recipe: supervised-pair
stages: [baseline]
model:
  baseline: supervised
  dynamics: pair
  filter: gain
baseline:
  steps: 2000
  batch_size: 128
  frames: 14
  first_frames: 4
  growth: 0.7
  lr: 8.0e-3
