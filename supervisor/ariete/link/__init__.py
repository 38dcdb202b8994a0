"""The host's Modbus client for a station. Start at `station.Station`, or `async_station.AsyncStation` for asyncio."""
