# DDPAE (Hsieh et al., 2018) with its settings for bouncing balls, for as long as STOVE's paper trained it.
recipe: ddpae
stages: [baseline]
model:
  baseline: ddpae
baseline:
  steps: 400000
  batch_size: 100
  lr: 1.0e-3
  schedule: stepwise
  milestones: [[0.5, 0.1]]
logging:
  validations: 20
