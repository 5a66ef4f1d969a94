# The default recipe with the paper's dynamics.
recipe: graph-network
model:
  dynamics: graph
dynamics: {steps: 6000, batch_size: 128, lr: 4.0e-3, optimizer: adam, horizons: [[3, 2], [4, 4], [8, 10]]}
