"""The graphical editor: a server on loopback, and the page in `web/`."""
