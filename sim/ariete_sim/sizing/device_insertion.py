"""Inserts trial devices into a site: to simulate them, and as TOML to paste into its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import tomlkit

from ariete_sim.actuators.motion import motion_under_law
from ariete_sim.errors import InputError
from ariete_sim.io.toml import Document, parse_toml
from ariete_sim.laws.law import Law
from ariete_sim.site import Site, site_from_document
from ariete_sim.site.pipe import Pipe
from ariete_sim.twin.results import Result
from ariete_sim.twin.simulation import simulate_motion

_MIN_SURGE_M = 0.01


def pipes_at(site: Site, node_id: str) -> list[Pipe]:
    """Return the pipes that meet at a junction. Raises `InputError` if the node cannot take a device."""
    if site.node(node_id) in site.reservoirs:
        raise InputError(
            f'{site.source}: "{node_id}" is a reservoir, whose head is fixed. Choose a junction.'
        )
    pipes = [pipe for pipe in site.pipes if node_id in (pipe.from_node, pipe.to_node)]
    if not pipes:
        raise InputError(f'{site.source}: no pipe reaches "{node_id}". Choose a junction on a pipe.')
    return pipes


def busiest_pipe(site: Site, node_id: str, result: Result) -> tuple[Pipe, float]:
    """Return the pipe at a node with the largest steady flow, and that flow."""
    pipe = max(pipes_at(site, node_id), key=lambda pipe: abs(result.flows_initial_m3s[pipe.id]))
    return pipe, abs(result.flows_initial_m3s[pipe.id])


def pressure_m(site: Site, node_id: str, head_m: float) -> float:
    return head_m - site.node(node_id).elevation_m


@dataclass(frozen=True)
class DeviceInsertion:
    """A site and law for trying new devices of TOML table `key`. Old ones at those nodes move to `replaced`."""

    site: Site
    law: Law | None
    key: str
    replaced: tuple[Document, ...]

    @classmethod
    def for_nodes(cls, site: Site, law: Law | None, key: str, nodes: Sequence[str]) -> "DeviceInsertion":
        for node in nodes:
            pipes_at(site, node)
        document = site.document()
        old = [table for table in document.get(key, []) if table["node"].strip() in nodes]
        document[key] = [table for table in document.get(key, []) if table not in old]
        return cls(site_from_document(document, site.source), law, key, tuple(old))

    def free_id(self, wanted: str) -> str:
        site = self.site
        taken = {item.id for items in (site.nodes, site.links, site.devices) for item in items}
        stem = wanted[:190]
        return next(name for n in count(1) if (name := stem if n == 1 else f"{stem}_{n}") not in taken)

    def run(
        self, tables: Sequence[Document], duration_s: float | None = None, traced: Sequence[str] = ()
    ) -> Result:
        """Simulate the surge with the devices in `tables` added, recording time series for the ids in `traced`."""
        document = self.site.document()
        document[self.key] += tables
        site = site_from_document(document, self.site.source)
        motion = motion_under_law(site, self.law) if self.law else {}
        return simulate_motion(site, motion, duration_s=duration_s, devices=traced)

    def run_unprotected(self) -> Result:
        result = self.run([])
        if (result.envelope.head_max_m - result.envelope.head_min_m).max() < _MIN_SURGE_M:
            raise InputError(
                f"{self.site.source}: nothing happens in the line, so there is no surge to size for. "
                "Give a --law that moves a valve, or trip a pump or an inflow in the site."
            )
        return result

    def lines_to_paste(self, tables: Sequence[Document], site_text: str) -> str:
        """Return the devices as TOML for the site's file, under a comment that says where to paste it."""
        old = ", ".join(tomlkit.string(table["id"]).as_string() for table in self.replaced)
        remove = f", in place of {old}" if old else ""
        headed = tomlkit.dumps({self.key: list(tables)})
        try:
            parse_toml(f"{site_text}\n{headed}", self.site.source)
        except InputError:  # the file has these devices in an inline array, which no heading can extend
            items = [tomlkit.inline_table() for _ in tables]
            for item, table in zip(items, tables, strict=True):
                item.update(table)
            inline = "\n".join(f"  {item.as_string()}," for item in items)
            return f"# Paste just after `{self.key} = [`{remove}.\n{inline}"
        return f"# Paste at the end of the site{remove}.\n{headed.strip()}"
