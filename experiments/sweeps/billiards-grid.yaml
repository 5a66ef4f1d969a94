# A grid over the dynamics' structure. All trials reuse the detector of the shipped model.
method: grid
metric: {name: val/pixel_error, goal: minimize}
command: ["${env}", stove, train, billiards, --init=billiards, --stages=dynamics, "${args}"]
parameters:
  model.dynamics.contacts: {values: [1, 2, 3]}
  model.dynamics.reciprocal: {values: [true, false]}
