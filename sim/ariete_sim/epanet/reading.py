"""Reads an .inp file with WNTR, and solves the network at time zero with EPANET."""

import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ariete_sim.errors import InputError
from ariete_sim.io.files import MEGABYTE, PathLike, read_text

MAX_INP_BYTES = 20 * MEGABYTE
MAX_LINKS = 20_000

_UNUSED_SECTIONS = (
    "TITLE|TAGS|ENERGY|QUALITY|SOURCES|REACTIONS|MIXING|REPORT|COORDINATES|VERTICES|LABELS|BACKDROP|LEAKAGE"
)

Model = Any  # WNTR's WaterNetworkModel, in SI


@dataclass(frozen=True)
class Snapshot:
    """EPANET's solution at time zero, with patterns and controls applied. A pump's setting is its relative speed."""

    heads_m: dict[str, float]
    demands_m3s: dict[str, float]
    flows_m3s: dict[str, float]
    is_open: dict[str, float]
    settings: dict[str, float]


def read_network(path: PathLike) -> tuple[Model, Snapshot]:
    text = read_text(path, MAX_INP_BYTES)
    if re.search(r"(?im)^[ \t]*UNITS[ \t]+CMS\b", text):
        raise InputError(f"{path}: its flows are in CMS, which WNTR cannot read. Convert them to LPS.")
    try:
        import wntr
    except ImportError as error:
        raise InputError(
            f'Reading EPANET files needs WNTR ({error}). Install it with: pip install "ariete[epanet]"'
        ) from None
    with tempfile.TemporaryDirectory() as folder, _suppress_wntr_logs():
        decoded = Path(folder, "decoded.inp")
        decoded.write_text(_blank_unused_sections(text), encoding="utf-8")
        with _as_input_error(path, decoded, "cannot be read as an EPANET file"):
            model = wntr.network.WaterNetworkModel(str(decoded))
        if not 0 < model.num_pipes <= model.num_links <= MAX_LINKS:
            raise InputError(
                f"{path}: has {model.num_pipes} pipes and {model.num_links} links. It needs at least one pipe, "
                f"and the limit is {MAX_LINKS:,} links. Check that it is the right file, or simplify the network."
            )
        model.options.time.duration, model.options.quality.parameter = 0, "NONE"
        # Keep EPANET from writing files of its own.
        model.options.hydraulic.hydraulics = model.options.report.report_filename = None
        model.options.hydraulic.accuracy = min(model.options.hydraulic.accuracy, 1e-5)
        with _as_input_error(path, decoded, "EPANET cannot solve this network"):
            try:
                return model, _solve_with_epanet(model, Path(folder))
            except OSError:  # WNTR does not ship EPANET's library for every processor
                return model, _solve_with_wntr(model)


def _blank_unused_sections(text: str) -> str:
    """Blank the sections that a site does not use, keeping line numbers. WNTR rejects some that EPANET accepts."""
    flags = re.IGNORECASE | re.MULTILINE
    unused = rf"^[ \t]*(?:\[(?:{_UNUSED_SECTIONS})\].*(?:\n(?![ \t]*\[).*)*|BACKFLOW[ \t]+ALLOWED.*)"
    text = re.split(r"^[ \t]*\[END\]", text, maxsplit=1, flags=flags)[0]
    text = re.sub(unused, lambda found: "\n" * found[0].count("\n"), text, flags=flags)
    return text if re.search(r"^[ \t]*UNITS[ \t]", text, flags) else f"{text}\n[OPTIONS]\nUNITS GPM\n"


@contextmanager
def _suppress_wntr_logs() -> Iterator[None]:
    logger = logging.getLogger("wntr")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _as_input_error(path: PathLike, decoded: Path, problem: str) -> Iterator[None]:
    """Convert any exception to an `InputError`. WNTR raises arbitrary exceptions on a damaged file."""
    try:
        yield
    except Exception as error:
        cause = error.__cause__ or error
        detail = f"{cause} is not defined" if type(cause) is KeyError else str(cause) or type(cause).__name__
        detail = " ".join(detail.replace(str(decoded), str(path)).replace(" (%s)", "").split())[:300]
        raise InputError(
            f"{path}: {problem}: {detail}. Open it in EPANET, mend it and save it again."
        ) from None


def _solve_with_epanet(model: Model, folder: Path) -> Snapshot:
    from wntr.epanet.toolkit import ENepanet
    from wntr.epanet.util import EN
    from wntr.network import write_inpfile

    def as_bytes(name: str) -> str:
        return name.encode().decode("latin-1")  # the wrapper encodes as Latin-1, and the file is UTF-8

    engine = ENepanet()
    model.name = None  # or the scratch path would be written into the file
    write_inpfile(model, str(folder / "metric.inp"), units="LPS")
    engine.ENopen(as_bytes(str(folder / "metric.inp")), as_bytes(str(folder / "report.txt")), "")
    try:
        engine.ENopenH()
        engine.ENinitH(0)
        engine.ENrunH()
        nodes = {name: engine.ENgetnodeindex(as_bytes(name)) for name in model.node_name_list}
        links = {name: engine.ENgetlinkindex(as_bytes(name)) for name in model.link_name_list}
        return Snapshot(
            {name: engine.ENgetnodevalue(index, EN.HEAD) for name, index in nodes.items()},
            {name: engine.ENgetnodevalue(index, EN.DEMAND) / 1000 for name, index in nodes.items()},
            {name: engine.ENgetlinkvalue(index, EN.FLOW) / 1000 for name, index in links.items()},
            {name: engine.ENgetlinkvalue(index, EN.STATUS) for name, index in links.items()},
            {name: engine.ENgetlinkvalue(index, EN.SETTING) for name, index in links.items()},
        )
    finally:
        engine.ENcloseH()
        engine.ENclose()


def _solve_with_wntr(model: Model) -> Snapshot:
    from wntr.sim import WNTRSimulator

    results = WNTRSimulator(model).run_sim(convergence_error=True)
    tables = [results.node[key] for key in ("head", "demand")]
    tables += [results.link[key] for key in ("flowrate", "status", "setting")]
    return Snapshot(*({name: float(value) for name, value in table.iloc[0].items()} for table in tables))
