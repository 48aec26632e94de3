"""The rig file: a mesh, its materials, walls and sensors, in TOML."""
