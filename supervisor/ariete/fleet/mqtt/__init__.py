"""The supervisor's MQTT interfaces: JSON topics and Sparkplug B."""
