"""The `Site` model, its loader and its pressure limits."""

import copy
import json
import zlib
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from ariete_sim.errors import InputError, suggest
from ariete_sim.io.files import PathLike
from ariete_sim.io.toml import (
    Document,
    Name,
    Pressure,
    Share,
    Time,
    TomlTable,
    check_format,
    read_toml,
    validate,
)
from ariete_sim.numerics.arrays import Floats
from ariete_sim.site.devices import AirValve, AirVessel, Device, FeedTank, Inflow, ReliefValve, SurgeTank
from ariete_sim.site.liquid import Liquid
from ariete_sim.site.network import CheckValve, Junction, Link, Node, Reservoir
from ariete_sim.site.pipe import Pipe
from ariete_sim.site.pump import Pump
from ariete_sim.site.references import check_references
from ariete_sim.site.station import StationSetup
from ariete_sim.site.uncertainty import Uncertainty
from ariete_sim.site.valve import Valve

SITE_FORMAT = 1


class Limits(TomlTable):
    max_pressure_pa: Pressure | None = Field(None, alias="max_pressure")
    min_pressure_pa: Pressure | None = Field(None, alias="min_pressure")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        lowest, highest = self.min_pressure_pa, self.max_pressure_pa
        if lowest is not None and highest is not None and highest <= lowest:
            raise InputError("max_pressure must be above min_pressure. Correct one of them.")
        return self


class Simulation(TomlTable):
    duration_s: Time | None = Field(None, alias="duration", gt=0, le=1e12)
    time_step_s: Time | None = Field(None, alias="time_step", ge=1e-9, le=3600)
    friction: Literal["steady", "unsteady"] = "steady"
    cavitation: Literal["gas", "none"] = "gas"
    gas_fraction: Share = Field(1e-7, ge=1e-10, le=1e-2)
    demands: Literal["pressure", "fixed"] = "pressure"


class Site(TomlTable):
    """A pipeline with its limits and its station, in SI units and gauge pressures. Make one with `load_site`."""

    format: int = SITE_FORMAT
    name: Name = "Unnamed site"
    liquid: Liquid = Liquid()
    limits: Limits = Limits()
    simulation: Simulation = Simulation()
    uncertainty: Uncertainty = Uncertainty()
    reservoirs: tuple[Reservoir, ...] = Field(alias="reservoir", min_length=1)
    junctions: tuple[Junction, ...] = Field((), alias="junction")
    pipes: tuple[Pipe, ...] = Field(alias="pipe", min_length=1)
    valves: tuple[Valve, ...] = Field((), alias="valve")
    check_valves: tuple[CheckValve, ...] = Field((), alias="check_valve")
    pumps: tuple[Pump, ...] = Field((), alias="pump")
    inflows: tuple[Inflow, ...] = Field((), alias="inflow")
    air_valves: tuple[AirValve, ...] = Field((), alias="air_valve")
    surge_tanks: tuple[SurgeTank, ...] = Field((), alias="surge_tank")
    feed_tanks: tuple[FeedTank, ...] = Field((), alias="feed_tank")
    air_vessels: tuple[AirVessel, ...] = Field((), alias="air_vessel")
    relief_valves: tuple[ReliefValve, ...] = Field((), alias="relief_valve")
    station: StationSetup | None = None

    _document: Document = PrivateAttr()
    _source: str = PrivateAttr()

    @property
    def source(self) -> str:
        """The name of the site's file, for messages."""
        return self._source

    @property
    def nodes(self) -> tuple[Node, ...]:
        return (*self.reservoirs, *self.junctions)

    @property
    def links(self) -> tuple[Link, ...]:
        return (*self.pipes, *self.valves, *self.check_valves, *self.pumps)

    @property
    def devices(self) -> tuple[Device, ...]:
        stores = (*self.surge_tanks, *self.feed_tanks, *self.air_vessels)
        return (*self.inflows, *self.air_valves, *stores, *self.relief_valves)

    def node(self, node_id: str) -> Node:
        nodes = {node.id: node for node in self.nodes}
        if node_id not in nodes:
            raise InputError(f'{self.source}: has no node "{node_id}". {suggest(node_id, nodes)}')
        return nodes[node_id]

    def valve(self, valve_id: str) -> Valve:
        valves = {valve.id: valve for valve in self.valves}
        if valve_id not in valves:
            raise InputError(f'{self.source}: has no valve "{valve_id}". {suggest(valve_id, valves)}')
        return valves[valve_id]

    def document(self) -> Document:
        """Return a copy of the file's tables as written, to change and pass to `site_from_document`."""
        return copy.deepcopy(self._document)

    def with_tables(self, **tables: Document) -> "Site":
        """Return the site with some keys replaced, as in `with_tables(limits={"max_pressure": "65 m"})`."""
        document = self.document()
        for name, keys in tables.items():
            document[name] = document.get(name, {}) | keys
        return site_from_document(document, self.source)

    def checksum(self) -> int:
        """Return a CRC-32 of the physical line: not its units, name, limits, solver options, uncertainty or station."""
        ignored: dict[str, Any] = {"valves": {"__all__": {"cavitation"}}}
        ignored |= dict.fromkeys(("format", "name", "limits", "simulation", "uncertainty", "station"), True)
        text = self.model_dump_json(by_alias=True, exclude_defaults=True, exclude=ignored)
        line = json.loads(text, parse_float=lambda digits: f"{float(digits):.7g}")
        return zlib.crc32(json.dumps(line, sort_keys=True).encode())


class _LiquidOnly(TomlTable):
    liquid: Liquid


def site_from_document(document: Document, source: PathLike = "site") -> Site:
    check_format(document, SITE_FORMAT, source)
    # Read the liquid first: its density converts heads such as "68 m" to pressures.
    liquid = validate(_LiquidOnly, {"liquid": document.get("liquid", {})}, source).liquid
    site = validate(Site, document, source, liquid.column)
    site = site.model_copy(update={"pipes": tuple(pipe.filled_with(liquid) for pipe in site.pipes)})
    site._document, site._source = copy.deepcopy(document), str(source)
    check_references(site)
    return site


def load_site(path: PathLike) -> Site:
    """Read and validate a site file. Raises `InputError`."""
    return site_from_document(read_toml(path), path)


def pressure_ceilings_m(site: Site) -> Floats:
    """Each pipe's highest allowed pressure: the lower of its rating and the site's limit, or infinity."""
    stated_pa = [(pipe.rating_pa, site.limits.max_pressure_pa, np.inf) for pipe in site.pipes]
    lowest_pa = [min(limit for limit in limits if limit is not None) for limits in stated_pa]
    return np.array([limit_pa / site.liquid.column.pa_per_m for limit_pa in lowest_pa])


def pressure_floor_m(site: Site) -> float:
    """The lowest allowed pressure, or minus infinity."""
    floor_pa = site.limits.min_pressure_pa
    return -np.inf if floor_pa is None else floor_pa / site.liquid.column.pa_per_m


def has_limits(site: Site) -> bool:
    return bool(np.isfinite([*pressure_ceilings_m(site), pressure_floor_m(site)]).any())
