# Everything tiny: checks in seconds that a setup runs. Put it last.
data: {train: 16, validation: 4, test: 4, length: 24}
discover: {steps: 4, batch_size: 8}
sharpen: {steps: 8, batch_size: 8}
layers: {steps: 4, batch_size: 4}
dynamics: {steps: 6, batch_size: 8, laws: false}
joint: {steps: 4, batch_size: 4}
reward: {steps: 4, batch_size: 8}
baseline: {steps: 4, batch_size: 4}
control: {samples: 560, round: 96, episodes: 2}
ppo: {environments: 4, trajectory: 8}
long_run: {frames: 100, sequences: 2}
logging: {every: 2, validations: 1}
