"""How the guide improves itself: the paper's rule, and the Jastrow guide's Newton steps."""
