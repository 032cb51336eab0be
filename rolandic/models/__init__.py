"""Decoders: the stages they share, the networks and the classical pipelines."""
