# Three balls that attract each other, in 50 × 50 grey pixels.
data:
  scene: gravity
  linear_bound: 0.9
