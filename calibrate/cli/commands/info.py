"""`jaxcredit info`."""

import platform
from importlib.metadata import PackageNotFoundError, version

import jax

import jaxcredit
from calibrate.runtime.cache import current_cache

_PACKAGES = ("jax", "jaxlib", "optax", "numpy", "pandas", "pyarrow", "distributed")


def info_command() -> None:
    """Show the versions, devices, precision and cache in use."""
    devices = jax.local_devices()
    precision = jax.numpy.zeros(()).dtype.name
    if precision != "float64":
        precision += " (fits and prices need float64)"
    facts = {
        "jaxcredit": f"{jaxcredit.__version__} on Python {platform.python_version()}",
        "packages": ", ".join(map(_version, _PACKAGES)),
        "devices": f"{len(devices)}: " + ", ".join(f"{d} ({d.device_kind})" for d in devices),
        "precision": precision,
        "cache": "none",
    }
    if (cache := current_cache()) is not None:
        sizes = [status.st_size for status in cache.entries().values()]
        used = f"{sum(sizes) / 1e6:,.1f} of {cache.limit / 1e6:,g} MB"
        facts["cache"] = f"{cache.folder}, {len(sizes):,} files, {used}"
    for label, fact in facts.items():
        print(f"{label:<11}{fact}")


def _version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


COMMANDS = {"info": info_command}
