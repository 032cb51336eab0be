"""From probabilities to scores and tables. Nothing here imports torch."""
