# What `stove reproduce` trains. With --published only `overlays`, `seeds` and `source` apply.
# The steps fill about 15 minutes of one core; docs/baselines.md has the measured times.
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
  # The default recipe and its ablations, for runs this long: Adam, longer horizons, wider networks and no named laws.
  staged:
    seeds: 3
    budget:
      model: &wide {detector: &glimpse {hidden: 128, passes: 3, jitter: 0.3}, dynamics.hidden: 64}
      discover: &discover {steps: 200, batch_size: 64, lr: 5.0e-3}
      sharpen: &sharpen {steps: 20000, lr: 3.0e-3, optimizer: adam, pixel_phase: false}
      dynamics: &dynamics
        steps: 8000
        batch_size: 128
        lr: 8.0e-3
        optimizer: adam
        prune: false
        laws: false
        horizons: [[3, 2], [4, 4], [8, 10]]
  lstm-detector:
    overlays: [lstm-detector]
    budget: {model.dynamics.hidden: 64, sharpen: {steps: 12000, pixel_phase: false}, dynamics: *dynamics}
    scenes: {billiards: {dynamics.steps: 6000}, gravity: {dynamics.steps: 5000}}
  no-sharpen:
    overlays: [no-sharpen]
    budget: {model: *wide, discover: {<<: *discover, steps: 300}, dynamics: {<<: *dynamics, steps: 9500}}
  graph-network:
    overlays: [graph-network]
    budget: {model.detector: *glimpse, discover: *discover, sharpen: *sharpen, dynamics.steps: 16000}
  joint-only:
    overlays: [joint-only]
    budget: {model: *wide}
    scenes: {billiards: {joint.steps: 8400}, gravity: {joint.steps: 5900}}
  supervised-pair:
    overlays: [supervised-pair]
    budget: {model.dynamics.hidden: 64, baseline.steps: 8500}
