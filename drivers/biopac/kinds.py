"""The `channels` option, by which the user says what each BIOPAC channel measures."""

from collections.abc import Mapping

from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.channels import ChannelKind


def stated_kinds(address: Address, given: Mapping[str, str] | None) -> dict[str, ChannelKind]:
    """Kinds by channel, from `channels=NAME:KIND,NAME:KIND` and then from a keyword argument."""
    entries = (e.rpartition(":") for e in address.options.get("channels", "").split(",") if e)
    kinds = {}
    for name, kind in [*((name, kind) for name, _, kind in entries), *(given or {}).items()]:
        if not name.strip() or kind.strip().lower() not in tuple(ChannelKind):
            raise InputError(
                f"Cannot read the channel {f'{name}:{kind}'.strip(':')!r}. Write CHANNEL:KIND, "
                f"where KIND is one of: {', '.join(ChannelKind)}."
            )
        kinds[name.strip()] = ChannelKind(kind.strip().lower())
    return kinds
