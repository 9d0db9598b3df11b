"""The decoders, each with its fit and its live stages in one file. A fit loads its library itself."""

from rtbci.features.installed import installed

DECODERS = {
    "ntd": "rtbci.decoders.ntd:build",
    "rank-one": "rtbci.decoders.rank_one:build",
    "memd": "rtbci.decoders.memd:build",
    "lmd-mse": "rtbci.decoders.lmd_mse:build",
    "classic": "rtbci.decoders.classic:build",
    "classic-adaptive": "rtbci.decoders.classic:build_adaptive",
    "riemann": "rtbci.decoders.riemann:build",
    "cca": "rtbci.decoders.cca:build",
    "erd": "rtbci.decoders.erd:build",
}
"""Where each one is built, from a `Task` and the `TrainSettings`. A `suits(task)` beside it may say when."""

ONLY_IN_AUTO = {
    "levels": "rtbci.decoders.levels:build",
    "flicker": "rtbci.decoders.flicker:build",
    "mirrored": "rtbci.decoders.mirrored:build",
}

ONLY_OF_EEG = ("cca", "erd")


def decoder_names() -> list[str]:
    own = ["auto", *DECODERS]
    return own + [name for name in installed("decoder") if name not in (*own, *ONLY_IN_AUTO)]
