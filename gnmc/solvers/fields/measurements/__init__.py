"""What is measured on one configuration of the field, by Wick's theorem."""
