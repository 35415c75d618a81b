"""Numbers in labels."""


def number_label(number: float) -> str:
    """As short as possible, while no other number has the same label."""
    short = f"{number:g}"
    return short if float(short) == number else repr(number)
