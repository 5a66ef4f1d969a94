# The paper's supervised baseline: its graph network, trained on true states for 400 epochs.
recipe: supervised
stages: [baseline]
model:
  baseline: supervised
  dynamics: plain
  filter: product
baseline:
  steps: 136000
  batch_size: 256
  frames: 14  # six given, eight predicted
  lr: 2.0e-3
  schedule: exponential
  decay_steps: 20000
  min_lr: 2.0e-4
  optimizer: amsgrad
logging:
  validations: 20
