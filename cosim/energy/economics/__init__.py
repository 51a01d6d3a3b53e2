"""Whether a home's PV and battery pay."""
