"""Tables, meshes, fields and results on disk."""
