# The default recipe with the paper's dynamics.
recipe: graph-network
model:
  dynamics: graph
dynamics: {steps: 6000, lr: 4.0e-3}
