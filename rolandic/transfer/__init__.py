"""Adapting a trained decoder to a new person."""
