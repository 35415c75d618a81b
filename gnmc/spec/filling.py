"""Finds the number of particles of each flavour, from the keys `particles`, `filling` and `chemical_potential`."""

from typing import Any

from gnmc.spec.keys import Entries

_LARGEST_CELL = 2048


def particles_of(keys: dict[str, Any], entries: Entries) -> list[int] | None:
    """Return the number of particles of each flavour, or None if a chemical potential lets these numbers vary.

    The default is half filling. At most one of the three keys may be given.
    """
    given = [key for key in ("chemical_potential", "particles", "filling") if keys[key] is not None]
    if keys["chemical_potential"] is not None and not keys["temperature"]:
        complaint = "model.chemical_potential needs a temperature above 0. Give one, or fix model.particles instead."
        raise entries.refuse("chemical_potential", complaint)
    if len(given) > 1:
        complaint = f"model.{given[0]} and model.{given[1]} both decide the numbers of particles. Keep one of them."
        raise entries.refuse(given[1], complaint)
    sites, flavors = keys["sites"], keys["flavors"]
    if given == ["chemical_potential"]:
        return None
    if given == ["filling"]:
        return [_share(keys["filling"], sites, entries)] * flavors
    if given:
        return _listed(keys["particles"], sites, flavors, entries)
    if sites % 2:
        complaint = f"model.sites = {sites} can't be half filled. Give model.particles, or an even number of sites."
        raise entries.refuse("sites", complaint)
    return [sites // 2] * flavors


def _share(filling: float, sites: int, entries: Entries) -> int:
    """Return the number of particles that make this filling, or raise an InputError if that is no whole number.

    A decimal with four places or more is read as the simplest fraction that agrees with it to its last place, so 0.3333
    means 1/3. The denominator of that fraction is the unit cell, which must divide the number of sites.
    """
    places = len(f"{filling:.12f}".rstrip("0")) - 2
    slack = 10.0**-places if places >= 4 else 1e-12
    cells = (cell for cell in range(1, _LARGEST_CELL + 1) if abs(round(filling * cell) / cell - filling) < slack)
    if abs(filling * sites - round(filling * sites)) < 1e-9 or ((cell := next(cells, 0)) and sites % cell == 0):
        return round(filling * sites)
    nearest = [size for size in (sites // cell * cell, -(-sites // cell) * cell) if size > 1] if cell else []
    cure = f"Use sites = {' or '.join(map(str, nearest))}, or" if nearest else "No size has one, so"
    raise entries.refuse(
        "filling",
        f"model.filling = {filling:g} makes {filling * sites:g} particles on {sites} sites, which is no whole number. "
        f'{cure} give another filling, such as "1/3".',
    )


def _listed(given: list[int], sites: int, flavors: int, entries: Entries) -> list[int]:
    """Return the value of `model.particles` with an entry for each flavour, after checking it against the lattice.

    A number that was written without brackets applies to every flavour.
    """
    written = entries.tables["model"]["particles"]
    is_one_filling = isinstance(written, list) and not any(isinstance(entry, list) for entry in written)
    particles = given * flavors if len(given) == 1 and not is_one_filling else given
    if len(particles) != flavors:
        raise entries.refuse(
            "particles",
            f"model.particles needs a number for each of the {flavors} flavours, but has {len(particles)}. "
            "One number without brackets serves every flavour, and a list of lists scans.",
        )
    if max(particles) > sites:
        raise entries.refuse(
            "particles", f"model.particles can't be {max(particles)}: give at most {sites}, one per site."
        )
    return particles
