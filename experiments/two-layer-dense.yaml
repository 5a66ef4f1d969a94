# G-SWM's eight small red balls in front of eight blue ones.
extends: hiding
data:
  scene: {name: layered, objects: 16, layers: 2, radius: 5}
  train: 128
  validation: 32
  test: 100
