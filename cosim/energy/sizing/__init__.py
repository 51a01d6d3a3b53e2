"""How large the PV array and the battery should be."""
