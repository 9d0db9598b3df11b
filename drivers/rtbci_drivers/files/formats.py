"""Telling a file's format. Each reader is imported only when needed, as some bring large libraries."""

from pathlib import Path

from rtbci_drivers.files.contents import Contents, Unreadable
from rtbci_drivers.files.settings import FileSettings

_KNOWN = (
    "XDF, EDF, BDF, GDF, BrainVision (.vhdr), FIF, OpenBCI GUI text, and BrainFlow, Delsys or plain CSV/TSV"
)


def read_contents(path: Path, settings: FileSettings) -> Contents:
    if path.is_dir():
        raise Unreadable("this is a folder. Give a recording in it, such as session.xdf.")
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if not start:
        raise Unreadable("the file is empty. Use another copy.")
    if start.startswith(b"XDF:") or suffix == ".xdf":
        from rtbci.stream.xdf import is_own

        if is_own(path):
            from rtbci_drivers.files.own_xdf import read_own_xdf

            return read_own_xdf(path)
        from rtbci_drivers.files.lab_xdf import read_lab_xdf

        return read_lab_xdf(path)
    if start in (b"0       ", b"\xffBIOSEMI") or suffix in (".edf", ".bdf"):
        from rtbci_drivers.files.edf import read_edf

        return read_edf(path)
    if suffix in (".gdf", ".vhdr", ".vmrk", ".eeg", ".fif") or path.name.lower().endswith(".fif.gz"):
        from rtbci_drivers.files.mne_formats import read_with_mne

        return read_with_mne(path)
    if suffix in (".csv", ".tsv", ".txt", ".tab"):
        from rtbci_drivers.files.text_formats import read_text_format

        return read_text_format(path, settings)
    raise Unreadable(f"its format is not known. Export it as one of these: {_KNOWN}.")
