"""What every other package may use: errors, estimates, array types and the limits of the machine."""
