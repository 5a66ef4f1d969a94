# G-SWM's three red balls in front of three blue ones. Each collides with those of its own colour.
extends: hiding
data:
  scene: {name: layered, objects: 6, layers: 2}
  train: 128
  validation: 32
  test: 100
