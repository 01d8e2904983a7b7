"""What the nodes between source and destination do with what they hear."""

from torchcoop.relays.protocols import AmplifyAndForward, DecodeAndForward, Relay, Selective

__all__ = ["AmplifyAndForward", "DecodeAndForward", "Relay", "Selective"]
