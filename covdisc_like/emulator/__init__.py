"""An emulator of the slow part of a direct fit, trained for one input."""
