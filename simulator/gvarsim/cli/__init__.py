"""The `gvarsim` command. Each module imports the simulator only when it runs."""
