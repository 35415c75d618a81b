"""Basic tools that every other package may use, such as exceptions, estimates and the limits of the machine."""
