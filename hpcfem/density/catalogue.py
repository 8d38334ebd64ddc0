"""The profiles that model files can name."""

import importlib
import pkgutil

import hpcfem.density
from hpcfem.density.source import PROFILES, Source


def profile_classes() -> dict[str, type[Source]]:
    """Every registered class, sorted by its name in model files.

    A class registers itself when it is defined, so every module of hpcfem.density is imported here. One defined
    elsewhere, as in hpcfem.potential.sources, is included once the caller has imported it.
    """
    for module in pkgutil.walk_packages(hpcfem.density.__path__, prefix="hpcfem.density."):
        importlib.import_module(module.name)
    return dict(sorted(PROFILES.items()))
