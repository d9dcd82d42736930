"""The asyncio stages that join sources, link, demultiplexer and areas, and the sinks for their events."""
