"""The protocol that the station and the host share, declared once. The host imports these modules."""
