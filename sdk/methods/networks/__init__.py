"""What the methods with a neural network share. Importing this imports no torch."""

from glucopulse.sdk.methods.networks.dataset import Schedule
from glucopulse.sdk.methods.networks.network import Network, NetworkModel
from glucopulse.sdk.methods.networks.training import train_network

__all__ = ["Network", "NetworkModel", "Schedule", "train_network"]
