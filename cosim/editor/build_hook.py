"""Builds the editor's page with the wheel. If that fails, the rest is installed without it."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class PageHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        bundling = runpy.run_path(str(Path(self.root, "cosim", "editor", "bundling.py")))
        try:
            if bundling["missing"]():
                bundling["build"]()
        except bundling["BundlingError"] as error:
            self.app.display_warning(f"cosim is installed without its editor's page: {error}")
