"""Print pip constraints that hold each of bnppl's requirements at its lowest declared version."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["formats"]):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
