format: 2
recipe: staged
seed: 0
imports: []
init: null
stages:
- discover
- sharpen
- dynamics
- reward
data:
  scene:
    name: avoidance
    objects: 3
    radius: 1.0
    arena: 10.0
    resolution: 16
    substeps: 50
    speed_range: 1.0
    friction: 0.0
    fall: 0.0
  path: null
  video:
    start: 0
    length: null
    skip: 1
    keep: []
    crop: []
    size: null
    ignore: []
    corners: []
    sides: []
    ruler: []
    rate: null
  points: []
  hold_out: null
  extra: []
  objects: null
  radius: []
  background: null
  seed: 0
  train: 4
  validation: 2
  test: 2
  length: 24
  linear_bound: null
model:
  baseline: null
  detector:
    name: glimpse
    cells: 12
    hidden: 128
    passes: 3
    jitter: 0.3
  tracker:
    name: link
  observation: sprite
  dynamics:
    name: pair
    hidden: 32
    substeps: 1
    contacts: 1
    forces: false
    mirror: true
    reciprocal: false
  proposal: shared
  filter: gain
  reward: pair
  supair:
    overlap_penalty: 10.0
  sprite:
    cells: 8
    pixel_std: 0.1
    shape_code: 0
  transition_std: 0.01
  conserve: true
  fit_spread: false
control:
  method: ppo
  planner: null
  samples: 96
  round: 96
  episodes: 2
  goal: null
  goals: 50
ppo:
  observation: state
  minutes: null
  environments: 4
  trajectory: 8
  minibatch: 16
  epochs: 4
  lr: 0.0002
  clip: 0.1
  value_weight: 0.5
  entropy_weight: 0.01
long_run:
  frames: 0
  sequences: 2
trainer:
  accelerator: auto
  devices: null
  num_nodes: null
  precision: '32'
logging:
  every: 2
  validations: 1
  checkpoint_seconds: 30.0
  progress: false
  report: false
  wandb: false
  project: stove-pl
discover:
  steps: 4
  batch_size: 8
  lr: 0.005
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: adam
  gradient_norm: 1.0
  full_frames: null
sharpen:
  steps: 8
  batch_size: 8
  lr: 0.003
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: adam
  gradient_norm: 1.0
  full_frames: null
  pixel_phase: true
dynamics:
  steps: 6
  batch_size: 8
  lr: 0.02
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: shampoo
  gradient_norm: 1.0
  full_frames: null
  prune: true
  laws: false
  without: []
  softness: 0.0
  shrinkage: 0.0
  horizons:
  - - 3
    - 2
  - - 4
    - 4
joint:
  steps: 4
  batch_size: 4
  lr: 0.0002
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: adam
  gradient_norm: 1.0
  full_frames: null
  frames: 8
  reward_weight: 15000.0
  reward_ramp: 20000
reward:
  steps: 4
  batch_size: 8
  lr: 0.01
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: adam
  gradient_norm: 1.0
  full_frames: null
  given: 4
  predicted: 6
baseline:
  steps: 4
  batch_size: 4
  lr: 0.001
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: adam
  gradient_norm: 1.0
  full_frames: null
  frames: 18
  first_frames: null
  growth: 0.35
layers:
  steps: 4
  batch_size: 4
  lr: 0.02
  schedule: cosine
  decay_steps: 40000
  milestones: []
  min_lr: 0.0
  optimizer: adam
  gradient_norm: 1.0
  full_frames: null
