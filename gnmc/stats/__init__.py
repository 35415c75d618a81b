"""Series in, estimates out. It knows no physics and no spec."""
