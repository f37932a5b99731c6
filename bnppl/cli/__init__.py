"""The command. Each subcommand is a thin call to the library."""
