"""Augmentation of whole batches of training trials, after the front end and on the training device."""
