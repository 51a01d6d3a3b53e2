"""The home system: its block types, the [home.*] shorthand, and its summary."""
