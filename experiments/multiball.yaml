# Billiards with six balls, in 50 × 50 grey pixels.
data:
  scene: {name: billiards, objects: 6, radius: 1.0, resolution: 50}
  linear_bound: 0.8
