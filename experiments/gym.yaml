# A Gymnasium environment: pass --data.scene.id=ID, and --imports=MODULE for one that Gymnasium does not come with.
stages: [discover, sharpen, dynamics, reward]
data:
  scene: gym
  train: 500
  length: 101
model:
  detector: {hidden: 128, passes: 3, jitter: 0.3}
  dynamics: {name: pair, reciprocal: false, mirror: false}
discover: {steps: 200, batch_size: 64, lr: 5.0e-3}
sharpen: {steps: 3000, full_frames: 50000, lr: 3.0e-3, optimizer: adam}
dynamics:
  steps: 400
  full_frames: 50000
  softness: 0.3  # lets the steered object learn to move although others never do
  horizons: [[3, 2], [4, 4]]
