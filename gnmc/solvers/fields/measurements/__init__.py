"""This package measures observables on one configuration of the field, by Wick's theorem."""
