"""The model's parts for games, which are fitted in moments from few examples. See docs/concepts/planning.md.

They are the tracker `regions`, the filter `direct`, the dynamics `rules` and the reward head `rules`.
"""
