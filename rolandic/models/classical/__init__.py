"""Models fitted by scikit-learn, MNE or pyRiemann, and then held as tensors."""
