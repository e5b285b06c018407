"""Pairing on a computer where no agent runs, as on a Raspberry Pi."""

import asyncio
import logging
import os
import re
from contextlib import asynccontextmanager

import pytest
from dbus_fast import BusType, Message
from dbus_fast.aio import MessageBus

from glucopulse.sdk import DeviceError, open_device


async def is_bonded(linux, address):
    return "Paired: yes" in await linux.bluetoothctl("info", address.target)


async def any_agent_runs(linux):
    """BlueZ makes an adapter pairable for as long as it has an agent."""
    return "Pairable: yes" in await linux.bluetoothctl("show")


@asynccontextmanager
async def desktop_agent():
    """A default agent that knows the passkey. Gives the questions that it was asked."""
    bus, asked = await MessageBus(bus_type=BusType.SYSTEM).connect(), []

    def answer(call):
        if call.interface == "org.bluez.Agent1":
            asked.append(call.member)
            return Message.new_method_return(call, "u", [123456])
        return None

    bus.add_message_handler(answer)
    manager = ("org.bluez", "/org/bluez", "org.bluez.AgentManager1")
    await bus.call(Message(*manager, "RegisterAgent", signature="os", body=["/a", "KeyboardOnly"]))
    await bus.call(Message(*manager, "RequestDefaultAgent", signature="o", body=["/a"]))
    try:
        yield asked
    finally:
        bus.disconnect()


async def test_the_first_connection_pairs(linux, switch_on, program):
    _, address = await switch_on("meter")
    assert not await any_agent_runs(linux)
    result = await program("record", address, "--seconds", 2, "--out", "pulse.csv", "--json")
    assert (result.status, result.json["samples"], result.json["lost_samples"]) == (0, 200, 0)
    assert await is_bonded(linux, address)


async def test_our_agent_is_gone_once_paired(linux, switch_on):
    _, address = await switch_on("meter")
    async with open_device(address):
        assert not await any_agent_runs(linux)


async def test_a_passkey_is_asked_for_once_in_the_terminal(switch_on, program):
    _, address = await switch_on("glucometer", pairing="passkey")
    keyboard, terminal = os.openpty()
    try:
        process = await program.start("--verbose", "references", address, "--json", stdin=terminal)
        before = await process.stderr.readuntil(b"Passkey on the screen or label of Glucometer")
        os.write(keyboard, b"12345\n123 456\n")
        first = await program.finish(process)
    finally:
        os.close(keyboard), os.close(terminal)
    assert first.status == 0
    assert "six digits" in first.err
    assert not re.search("123 ?456", before.decode() + first.err)
    assert len(first.json["readings"]) >= 8

    unattended = await program("references", address, "--json")
    assert unattended.json["readings"][:8] == first.json["readings"][:8]


async def test_a_missing_or_wrong_passkey_says_so_and_the_right_one_then_pairs(
    linux, switch_on, program, caplog
):
    caplog.set_level(logging.DEBUG, "glucopulse")
    caplog.set_level(logging.DEBUG, "bleak")
    _, address = await switch_on("glucometer", pairing="passkey")
    unattended = await program("references", address)
    assert unattended.status == 3
    assert "needs a passkey" in unattended.err
    assert "Connected: yes" not in await linux.bluetoothctl("info", address.target)

    answers = ["654321", "123456"]

    async def ask(name):
        return answers.pop(0)

    with pytest.raises(DeviceError) as failure:
        async with open_device(address, ask_passkey=ask):
            pass
    assert failure.value.reason == "wrong-passkey"
    assert not await is_bonded(linux, address)
    async with open_device(address, ask_passkey=ask) as meter:
        assert (await meter.references()).readings
    assert not re.search(r"\b(654321|123456)\b", caplog.text)


async def test_an_unanswered_question_is_withdrawn_when_the_device_gives_up(linux, switch_on):
    _, address = await switch_on("glucometer", pairing="passkey")
    withdrawn = []

    async def ask(name):
        try:
            await linux.drop_links()
            await asyncio.Event().wait()
        finally:
            withdrawn.append(name)

    with pytest.raises(DeviceError) as failure:
        async with open_device(address, ask_passkey=ask):
            pass
    assert (failure.value.reason, withdrawn) == ("passkey-needed", ["Glucometer"])


async def test_a_desktops_agent_is_used_only_when_we_have_nobody_to_ask(switch_on):
    async def ask(name):
        return "123456"

    async with desktop_agent() as asked:
        for arguments, questions in (({"ask_passkey": ask}, []), ({}, ["RequestPasskey"])):
            _, address = await switch_on("glucometer", pairing="passkey")
            async with open_device(address, **arguments):
                assert asked == questions


async def test_a_forgotten_bond_fails_fast_and_its_remedy_works(linux, switch_on, program):
    meter, address = await switch_on("meter")
    async with open_device(address):
        pass
    await meter.stop()
    meter, _ = await switch_on("meter", **meter.address.options)
    links = []
    meter.peripheral.on_connection = links.append

    record = ("record", address, "--seconds", 1, "--out", "pulse.csv")
    result = await program(*record)
    assert result.status == 3
    assert "forgotten its pairing" in " ".join(result.err.split())
    assert 1 <= sum(links) <= 8

    remedy = re.search(r"`bluetoothctl\s+(.*?)`", result.err, re.DOTALL)[1]
    await linux.bluetoothctl(*remedy.split())
    assert (await program(*record)).status == 0
