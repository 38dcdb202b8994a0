"""The host's Modbus client for a station. Start at `station.Station`, or `station_link.StationLink` for asyncio."""
