# The default recipe without its sprite: the detector learns from the SPNs alone.
recipe: no-sharpen
stages: [discover, dynamics]
model:
  observation: supair
discover: {steps: 200, batch_size: 64, lr: 5.0e-3}
