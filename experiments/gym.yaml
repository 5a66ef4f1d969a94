# A Gymnasium environment of your own: pass --data.scene.id=ID, --data.scene.objects=N and --imports=MODULE.
stages: [discover, sharpen, dynamics, reward]
data:
  scene: gym
  train: 500
  length: 101
model:
  dynamics: {name: pair, hidden: 32, reciprocal: false, mirror: false}
sharpen:
  steps: 3000
dynamics:
  steps: 1200
  batch_size: 256
  softness: 0.3  # lets the steered object learn to move although others never do
  horizons: [[3, 2], [4, 4]]
