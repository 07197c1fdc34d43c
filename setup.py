"""Package layout. Everything else is in pyproject.toml.

`http/` is a source root, not a package: an `__init__.py` there would shadow Python's own `http`.
"""

from setuptools import find_packages, setup

setup(
    packages=find_packages(include=["sip2*", "storage*", "gateway*"]) + find_packages("http"),
    package_dir={"gateway_http": "http/gateway_http"},
    package_data={"": ["py.typed", "*.toml", "templates/**/*", "static/**/*"]},
)
