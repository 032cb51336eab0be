"""Signal maths on NumPy arrays. Nothing here imports torch."""
