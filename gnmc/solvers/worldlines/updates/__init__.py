"""The compiled sweep over one chain's world lines."""
