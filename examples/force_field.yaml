imports: [examples/springs.py, examples/force_field.py]
model:
  dynamics: {name: field, hidden: 16}
