"""Reading and writing files: text in any encoding, validated TOML, and CSV."""
