# G-SWM's three balls of different colours, which pass in front of each other.
extends: hiding
data:
  scene: {name: layered, layers: 3, shuffle: true, start_apart: false}
  train: 128
  validation: 32
  test: 100
