# The variational RNN of Chung et al. (2015), at the size that STOVE's paper chose. It gives no schedule.
recipe: vrnn
stages: [baseline]
model:
  baseline: vrnn
baseline:
  steps: 100000
  batch_size: 128
  lr: 1.0e-3
  schedule: stepwise
  gradient_norm: 10
logging:
  validations: 20
