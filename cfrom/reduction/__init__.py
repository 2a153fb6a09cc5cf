"""POD, Galerkin projection, closures and ROM integration. Nothing here knows a dimension."""
