imports: [examples/springs.py]
data:
  scene: {name: springs, stiffness: 0.04}
