"""The closed loop: from a stream of samples to commands and feedback. Nothing here imports torch."""
