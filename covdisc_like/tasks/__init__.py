"""What the commands do with a Cobaya input: the fit, the forecast and the model's power."""
