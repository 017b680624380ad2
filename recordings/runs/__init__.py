"""After a run: splits, fatigue, heart-rate drift and a summary, from the epochs of one person."""
