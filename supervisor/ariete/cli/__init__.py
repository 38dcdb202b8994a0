"""The `ariete` command line. `main.COMMANDS` lists every command with its module."""
