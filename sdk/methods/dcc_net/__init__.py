"""`dcc-net`: glucose classes from windows of one PPG channel."""

from glucopulse.sdk.methods.dcc_net.method import DccNet

__all__ = ["DccNet"]
