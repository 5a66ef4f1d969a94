# Three to nine balls in an arena of 96 pixels, of which the frames show the middle 64. They enter and leave.
extends: hiding
data:
  scene: {name: layered, fewest: 3, objects: 9, arena: 96, view: 64, radius: 6}
  train: 128
  validation: 32
  test: 100
