# Three white balls that pass behind a still curtain, which can hide them whole, in 48 × 48 grey pixels.
extends: hiding
data:
  scene: curtain
  train: 128
  validation: 32
  test: 100
