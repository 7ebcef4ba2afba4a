"""Scoring a file of results against a file of labels. The arithmetic is in `estimators.evaluation`.

`results` reads the alarms; `labels` and `intervals` find the attacks among them; `card` states the score.
"""
