"""Scores of a partition, against another and on its graph.

Each engine boils its input down to a small tally, and the formulas here turn the tally into scores.
"""
