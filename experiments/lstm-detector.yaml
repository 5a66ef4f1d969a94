# The default recipe with the paper's detector, which has no proposals and so needs longer to discover the objects.
recipe: lstm-detector
model:
  detector: lstm
discover: {steps: 4000, batch_size: 64, lr: 2.0e-3}
sharpen: {steps: 8000, batch_size: 64, lr: 1.0e-3, optimizer: adam}
