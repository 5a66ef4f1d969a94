# Billiards in which actions steer the red ball, and each collision with it costs 1. 32 × 32 RGB pixels.
stages: [discover, sharpen, dynamics, reward]
data:
  scene: avoidance
  train: 500  # episodes of 100 steps: the paper's 50,000 random samples
  length: 101
model:
  detector: {hidden: 128, passes: 3, jitter: 0.3}  # with the quicker default, the planner collides a third more often
  dynamics:
    name: pair
    reciprocal: false  # a steered object does not recoil
    # No forces at a distance, so that the planner is quick.
    forces: false
    contacts: 1
discover: {steps: 200, batch_size: 64, lr: 5.0e-3}
sharpen: {steps: 3000, full_frames: 50000, lr: 3.0e-3, optimizer: adam}
dynamics:
  steps: 400
  full_frames: 50000
  horizons: [[3, 2], [4, 4]]
