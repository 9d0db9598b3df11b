"""What every process of `forked` begins with."""

import gc
import importlib

import chardet
from numba.core.registry import cpu_target

gc.disable()
for name in (
    "rtbci.app.cli",
    "rtbci.app.console.launch",
    "rtbci.app.daemon.running",
    "rtbci_calibration.fitting.training",
    "scipy.signal",
    "sklearn.svm",
):
    importlib.import_module(name)
cpu_target.target_context.refresh()  # as before the first kernel
chardet.detect(b"loads its tables")
gc.freeze()
gc.enable()
