# G-SWM's three balls of any colours, which all collide, in 64 × 64 RGB pixels.
extends: hiding
data:
  scene: {name: layered}
  train: 128
  validation: 32
  test: 100
