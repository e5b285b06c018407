"""Reading and writing recordings, studies, accuracy pairs and glucose exports."""

from glucopulse.sdk.files.pairs import Pairs, read_pairs
from glucopulse.sdk.files.recordings import read_recording
from glucopulse.sdk.files.studies import read_study
from glucopulse.sdk.files.writing import write_recording, write_table

__all__ = ["Pairs", "read_pairs", "read_recording", "read_study", "write_recording", "write_table"]
