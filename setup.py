"""Lists the packages. All else is in pyproject.toml, which can't both find some and name one."""

from setuptools import find_packages, setup

# conf/ lies at the top, where Hydra's users look for it, and is installed inside the package.
setup(packages=[*find_packages(include=["ensemble_ctl*"]), "ensemble_ctl.conf"])
