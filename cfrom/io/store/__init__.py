"""cfrom's own files, of snapshots, bases and ROMs."""
