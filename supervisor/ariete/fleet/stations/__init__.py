"""The supervisor's side of each station: polling it, fetching its records, and commanding it."""
