"""Print pip's requirements for testing with the lowest versions that pyproject.toml allows."""

import tomllib
from pathlib import Path

# Without numba, the tests also show that the package does not need it.
TEST_TOOLS = ["arviz", "hypothesis", "mpmath", "pytest", "pytest-xdist"]

with (Path(__file__).parents[1] / "pyproject.toml").open("rb") as file:
    dependencies = tomllib.load(file)["project"]["dependencies"]
for dependency in dependencies:
    name, bounds = dependency.split(">=")
    print(f"{name}=={bounds.partition(',')[0]}")
print(*TEST_TOOLS, sep="\n")
