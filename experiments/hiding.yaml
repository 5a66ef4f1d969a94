# For objects that hide each other, enter and leave: track by fitting the picture.
stages: [layers, dynamics]
model:
  tracker: fit
  dynamics: {contacts: 3}
dynamics:
  steps: 500
  full_frames: 10000
  batch_size: 128
  shrinkage: 0.3
  horizons: [[3, 2], [6, 4], [8, 6]]
logging: {validations: 4}
