"""Whether a score can be trusted: control models, the verdict and `report.html`."""
