"""The solvers, each in a folder of its own. `contract` says what one is, and `installed` lists them."""
