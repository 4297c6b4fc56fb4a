"""Choosing between k2 and OpenFst."""

import importlib.util

from gmmhmm.errors import UserError
from gmmhmm.graph.engines.interface import Engine


def k2_available() -> bool:
    """Whether k2 imports. A wheel for another torch version is there but fails to."""
    try:
        return importlib.util.find_spec("k2") is not None and hasattr(importlib.import_module("k2"), "Fsa")
    except (ImportError, OSError):
        return False


def require_k2(setting: str) -> None:
    """Raise a `UserError` unless k2 imports. `setting` names the key that asked for it."""
    if not k2_available():
        raise UserError(
            f"{setting}=k2 needs k2, which does not import. Install the wheel that matches your torch, as "
            f"docs/k2.md describes, or use {setting}=auto."
        )


def choose_engine(name: str) -> Engine:
    """The engine that `graph.engine` names. Only its own library is imported."""
    if name == "k2" or (name == "auto" and k2_available()):
        require_k2("graph.engine")
        from gmmhmm.graph.engines.k2_engine import K2Engine

        return K2Engine()
    from gmmhmm.graph.engines.openfst_engine import OpenFstEngine

    return OpenFstEngine()
