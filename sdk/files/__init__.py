"""Reading and writing recordings, studies, accuracy pairs and glucose exports."""

from glucopulse.sdk.devices.lsl_outlet import LslOutlet
from glucopulse.sdk.files.pairs import Pairs, read_pairs
from glucopulse.sdk.files.recordings.reading import read_recording
from glucopulse.sdk.files.recordings.writing import write_recording, write_table
from glucopulse.sdk.files.references.reading import read_references
from glucopulse.sdk.files.studies import is_study, read_study

__all__ = [
    "LslOutlet",
    "Pairs",
    "is_study",
    "read_pairs",
    "read_recording",
    "read_references",
    "read_study",
    "write_recording",
    "write_table",
]
