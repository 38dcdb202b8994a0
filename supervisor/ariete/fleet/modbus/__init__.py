"""The Modbus TCP gateway for SCADA masters."""
