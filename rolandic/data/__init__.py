"""From files to trials and splits. Only `datamodule` and `augment` import torch."""
