# What `stove reproduce` trains. With --published only `overlays`, `seeds` and `source` apply.
# The steps of the paper's rows fill about 15 minutes of one core; docs/results.md has the measured times.
scenes: [billiards, gravity]
budget:
  logging.validations: 10
  long_run.frames: 0
  # A short run needs small batches, and a schedule that ends low.
  joint: {batch_size: 32, lr: 3.0e-3, schedule: cosine, min_lr: 0}
  baseline: {optimizer: adam, schedule: cosine, min_lr: 0}
rows:
  paper:
    overlays: [paper]
    seeds: 3
    scenes: &paper {billiards: {joint.steps: 10500}, gravity: {joint.steps: 9300}}
  double-dynamics:
    overlays: [double-dynamics]
    scenes: {billiards: {joint.steps: 9700}, gravity: {joint.steps: 8300}}
  no-velocity: {overlays: [no-velocity], scenes: *paper}
  no-latent: {overlays: [no-latent], scenes: *paper}
  linear: {overlays: [paper, linear], seeds: 3, source: paper}
  supervised:
    overlays: [supervised]
    budget: {baseline: {steps: 25000, batch_size: 128, lr: 4.0e-3}}
  vrnn:
    overlays: [vrnn]
    budget: {baseline: {batch_size: 32, frames: 10}}
    scenes: {billiards: {baseline.steps: 4200}, gravity: {baseline.steps: 3700}}
  ddpae:
    overlays: [ddpae]
    budget:
      model.baseline.resolution: 32
      baseline: {steps: 12000, batch_size: 16, lr: 2.0e-3, first_frames: 3, growth: 0.9}
  sqair:
    overlays: [sqair]
    budget:
      model.baseline.cells: 8
      model.baseline.particles: 1
      baseline: {steps: 6500, batch_size: 16, lr: 1.0e-3, first_frames: 1, frames: 8, growth: 0.7}
  # The default recipe and its ablations need less than that, and keep their own schedules.
  staged: {seeds: 3}
  lstm-detector: {overlays: [lstm-detector]}
  no-sharpen: {overlays: [no-sharpen]}
  graph-network: {overlays: [graph-network]}
  joint-only: {overlays: [joint-only]}
  supervised-pair: {overlays: [supervised-pair]}
