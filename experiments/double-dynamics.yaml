# The paper's first ablation: inference has a dynamics network of its own.
extends: paper
recipe: double-dynamics
model:
  proposal: separate
