"""Rig files: the kind of rig, and the ports that it is connected to."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from ariete.link.address import parse_address
from ariete_sim.errors import InputError
from ariete_sim.io.files import PathLike
from ariete_sim.io.toml import Name, Time, TomlTable, check_format, read_toml, validate
from ariete_sim.plant.transmitters import PERFECT, Realism

RIG_FORMAT = 1
_KINDS = ("virtual", "board")


class RigSetup(TomlTable):
    """A rig file's contents. A board with no `console` is simulated by MicroPython on this machine."""

    format: int = RIG_FORMAT
    kind: Literal["virtual", "board"]
    console: Name | None = None
    url: Name | None = None
    max_lateness_s: Time = Field(0.05, alias="max_lateness", ge=0)
    site: Path | None = None
    law: Path | None = None
    realism: Realism = PERFECT

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if self.kind == "virtual" and (self.console or self.url):
            raise InputError('a virtual rig has no console or url. Remove them, or write kind = "board".')
        if bool(self.console) != bool(self.url):
            raise InputError(
                "a board needs both its console, for signals, and its url, for Modbus. Give both."
            )
        if self.url:
            parse_address(self.url)
        return self

    @property
    def is_hardware(self) -> bool:
        return self.console is not None


def load_rig(choice: PathLike) -> RigSetup:
    """Return the setup of the rig called "virtual" or "board", or read it from a rig file."""
    if choice in _KINDS:
        return validate(RigSetup, {"kind": choice}, choice)
    if not Path(choice).exists():
        raise InputError(f'There is no rig "{choice}". Use virtual, board, or the path of a rig file.')
    document = read_toml(choice)
    check_format(document, RIG_FORMAT, choice)
    setup = validate(RigSetup, document, choice)
    files = {"site": setup.site, "law": setup.law}
    return setup.model_copy(
        update={key: Path(choice).resolve().parent / path for key, path in files.items() if path}
    )


def rig_files(choice: PathLike, setup: RigSetup) -> list[Path | None]:
    """List the rig file that `setup` was read from, if any, and the files that it names."""
    return [None if choice in _KINDS else Path(choice), setup.site, setup.law]
