"""Design studies: economics, sweeps and sizing."""
