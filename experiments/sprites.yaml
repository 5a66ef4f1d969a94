# Gravity with a triangle, a square, a circle or a star in place of each ball, in 50 × 50 grey pixels.
data:
  scene: sprites
  linear_bound: 0.9
model:
  sprite: {shape_code: 4}
sharpen:
  steps: 6000
  batch_size: 32
