"""`cnn-lstm`: glucose classes from single ECG beats."""

from glucopulse.sdk.methods.cnn_lstm.method import CnnLstm

__all__ = ["CnnLstm"]
