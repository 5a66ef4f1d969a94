# Three balls that bounce off each other and the walls, in 32 × 32 grey pixels.
data:
  scene: billiards
  linear_bound: 0.8
