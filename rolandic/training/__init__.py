"""Fitting decoders and running folds."""
