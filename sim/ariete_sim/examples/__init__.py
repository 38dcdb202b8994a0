"""The site and law files that ship with Ariete."""

from pathlib import Path

from ariete_sim.errors import InputError, suggest


def example_path(name: str) -> Path:
    """Return the path of the shipped file `<name>.toml`, such as "gravity-main" or "two-stage-220s.law"."""
    paths = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
    name = name.removesuffix(".toml")
    if name not in paths:
        raise InputError(f'There is no example "{name}". {suggest(name, paths)}')
    return paths[name]
