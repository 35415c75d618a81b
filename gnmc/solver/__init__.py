"""What a Monte Carlo solver is, to all that runs one or reports on it. `interface` is the contract."""
