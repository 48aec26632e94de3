"""Several sources, each with its own history: how many there are, and when each ran."""
