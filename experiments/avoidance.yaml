# Billiards in which actions steer the red ball, and each collision with it costs 1. 32 × 32 RGB pixels.
stages: [discover, sharpen, dynamics, reward]
data:
  scene: avoidance
  train: 500  # episodes of 100 steps: the paper's 50,000 random samples
  length: 101
model:
  dynamics:
    name: pair
    reciprocal: false  # a steered object does not recoil
    # A small network without forces at a distance, so that the planner is quick enough for live play.
    hidden: 32
    forces: false
    contacts: 1
sharpen:
  steps: 3000
dynamics:
  steps: 1200
  batch_size: 256
  horizons: [[3, 2], [4, 4]]
