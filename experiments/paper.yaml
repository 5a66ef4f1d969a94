# STOVE as published, on its full schedule: 20 hours of a GTX 1080 Ti for the authors.
recipe: paper
stages: [joint]
model:
  detector: lstm
  observation: supair
  dynamics: graph
  filter: product
  reward: shared
  conserve: false
  fit_spread: false
joint:
  steps: 83000
  batch_size: 256
  lr: 2.0e-3
  schedule: exponential
  decay_steps: 40000
  min_lr: 2.0e-4
  optimizer: amsgrad
logging:
  validations: 20
