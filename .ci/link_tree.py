"""Makes `glucopulse/`: the installed layout as links, for tools that cannot see an editable one."""

import os
import sys
import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
Path("glucopulse").mkdir(exist_ok=True)
for folder in settings["tool"]["setuptools"]["package-dir"].values():
    link = Path("glucopulse", folder)
    if os.path.lexists(link):
        continue
    if sys.platform == "win32":  # A junction, unlike a symbolic link, needs no privilege.
        import _winapi

        _winapi.CreateJunction(str(Path(folder).resolve()), str(link))
    else:
        link.symlink_to(Path("..", folder))
