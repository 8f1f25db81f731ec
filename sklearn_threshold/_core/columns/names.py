"""Help with a name that was mistyped."""

import difflib


def is_unsplit(names: list[str]) -> bool:
    """Tell whether these are the names of a file that was read with a wrong separator."""
    return len(names) == 1 and bool(set(names[0]) & set(";,\t|"))


def suggest(key: str, names: list[str]) -> str:
    """Return a sentence with the names that the caller may have meant."""
    plain = {name: name.rpartition("__")[2].strip().casefold() for name in names}
    wanted = key.strip().casefold()
    nearest = difflib.get_close_matches(wanted, plain.values(), n=1)
    matches = [name for name in names if plain[name] in nearest]
    if matches:
        return f"Did you mean {' or '.join(map(repr, matches[:3]))}?"
    if is_unsplit(names):
        return (
            f"It has one column, {names[0]!r}: read the file with the right separator."
        )
    more = ", ..." if len(names) > 12 else ""
    return f"The names are {', '.join(map(repr, names[:12]))}{more}."
