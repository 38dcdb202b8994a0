"""`ariete size`, with a subcommand for each kind of valve."""

import typer

from ariete.cli.sizing import air, control, relief

size = typer.Typer(help="Size a control valve, a relief valve or air valves.", no_args_is_help=True)
for command in (control.control, relief.surge_relief, relief.relief, air.air):
    size.command()(command)
