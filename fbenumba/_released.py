"""The private modules that pickles made by release 0.1.0 name, and where their classes are now."""

import importlib
import sys
import types

_MOVED = {
    "_driver.result": "_run.result",
    "_driver.settings": "_run.settings",
    "_driver.completion_result": "_completion.result",
    "_operators.dense": "_design.dense",
    "_operators.linear_operator": "_design.linear_operator",
    "_operators.sparse": "_design.sparse",
    "_workflows.path": "_selection.path",
    "_workflows.cv_result": "_selection.cv_result",
}

for _old, _new in _MOVED.items():
    # A process whose first sight of the package is such a pickle imports the folder too.
    _folder = f"{__package__}.{_old.partition('.')[0]}"
    sys.modules.setdefault(_folder, types.ModuleType(_folder)).__path__ = []
    sys.modules[f"{__package__}.{_old}"] = importlib.import_module(f".{_new}", __package__)
