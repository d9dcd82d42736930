"""The broadcast as a software radio samples it."""
