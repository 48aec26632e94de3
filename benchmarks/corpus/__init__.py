"""About 300 seeded problems, on which two versions of the recoveries are compared in pairs."""
