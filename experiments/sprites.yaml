# Gravity with a triangle, a square, a circle or a star in place of each ball, in 50 × 50 grey pixels.
data:
  scene: sprites
  linear_bound: 0.9
model:
  sprite: {shape_code: 4}
  # A triangle or a star is not symmetric under a half turn, so its centre takes a larger detector and longer to settle.
  detector: {hidden: 128, passes: 3, jitter: 0.3}
discover: {steps: 200, batch_size: 64, lr: 5.0e-3}
sharpen: {steps: 6000, full_frames: 50000, batch_size: 32, lr: 3.0e-3, optimizer: adam}
