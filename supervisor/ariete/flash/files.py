"""The files on a board's flash: the firmware, and its stored settings and laws."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import ariete_fw
from ariete_fw.boards.pins import LAYOUTS, Pins
from ariete_fw.station import stored_law
from ariete_fw.storage import Storage
from ariete_fw.wire import codes
from ariete_fw.wire.codes import RefusalError
from ariete_fw.wire.settings import encode_settings
from ariete_sim.errors import InputError
from ariete_sim.laws.law import Law
from ariete_sim.station.settings import Settings, law_bytes, law_payload, law_plan

_PACKAGE = Path(ariete_fw.__file__).parent


def firmware_sources() -> dict[str, Path]:
    """Return the firmware's source files, keyed by their paths on the board."""
    installed_main = Path(__file__).parents[1] / "firmware_files" / "main.py"
    main = _PACKAGE.parent / "main.py" if _PACKAGE.parent.name == "firmware" else installed_main
    modules = {path.relative_to(_PACKAGE.parent).as_posix(): path for path in sorted(_PACKAGE.rglob("*.py"))}
    return {"main.py": main} | modules


def copy_firmware(folder: Path, board: str) -> None:
    for name, source in firmware_sources().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, folder / name)
    (folder / "board.txt").write_text(board)


def board_pins(board: str, settings: Settings) -> Pins:
    try:
        return Pins(board, settings)
    except RefusalError as refusal:
        raise InputError(
            f"The {board} has too few pins for this station: {refusal}. "
            "Wire fewer switches or outputs, or share the valves between two stations."
        ) from None


def pin_table(board: str, settings: Settings, is_bench: bool) -> dict[str, str]:
    """Return the board's pin for each wired input and output, by name. In bench mode only Modbus has pins."""
    layout = LAYOUTS[board]
    gpio = {f"rs485_{role}": pin for role, pin in layout.rs485.items()}
    channels = {}
    if not is_bench:
        pins = board_pins(board, settings)
        channels = {name: f"MCP3208 CH{channel}" for name, channel in pins.channels.items()}
        converter = {f"mcp3208_{role}": pin for role, pin in layout.converter.items() if channels}
        gpio = pins.gpio | converter | gpio
    return channels | {name: f"GPIO{pin}" for name, pin in gpio.items()}


def write_storage(folder: Path, settings: Settings, laws: Iterable[Law] = ()) -> None:
    """Write the settings and both laws as the board stores them. A law that is not given is erased."""
    records = {codes.SETTINGS: encode_settings(settings), codes.CLOSING_LAW: b"", codes.OPENING_LAW: b""}
    for law in laws:
        law_plan(law, settings)  # refuses now what the board would refuse at boot
        data = law_bytes(law, [valve["name"] for valve in settings["valves"]])
        records[law_payload(law)] = stored_law(settings, data)
    for payload, record in records.items():
        write_storage_record(folder, codes.PAYLOADS[payload], record)


def write_storage_record(folder: Path, name: str, record: bytes) -> None:
    """Write a `Storage` record to both its files, or the board could load a higher-numbered copy left from before."""
    for _ in range(2):
        Storage(str(folder)).save(name, record)
