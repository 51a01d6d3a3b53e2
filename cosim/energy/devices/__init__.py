"""The kinds of device. Each module has its block types, and says how it joins a site."""
