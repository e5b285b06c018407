"""The `emulate` command."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import AsJson
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.support import registry

app = typer.Typer()

_LOOK_EVERY_S = 0.2


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def emulate(
    context: typer.Context,
    kind: Annotated[
        str,
        typer.Argument(help=f"{', '.join(registry.names('emulators'))} or study."),
    ],
    as_json: AsJson = False,
    hci: Annotated[
        str | None,
        typer.Option(
            metavar="TRANSPORT",
            help="Put a Bluetooth device on a real adapter, such as usb:0 or hci-socket:0.",
        ),
    ] = None,
) -> None:
    """Run an emulator for other processes. The first line printed is its address.

    Give options as --seed 3, seed=3 or 'meter?seed=3'.

    `emulate study FOLDER` writes a synthetic study instead. Its options are --sensor (meter,
    nir-meter, pulse, ecg, ecg-ppg) or --method, --people, --days, --per-day, --later-per-day,
    --seconds, --reference (cgm, stick), --meters, --sites and --assign (in-turn, by-glucose).

    All take --seed, --effect and the virtual person's options, such as --person (healthy,
    prediabetic, type2, type1), --glucose and --meals.
    """
    address = _with_arguments(Address.parse(f"emu://{kind.removeprefix('emu://')}"), context.args)
    if hci is not None:
        address = address.with_options(hci=hci)
    if address.target == "study":
        _write_study(address, as_json)
    else:
        asyncio.run(_serve(address, as_json))


def _with_arguments(address: Address, arguments: list[str]) -> Address:
    options, rest = {}, iter(arguments)
    for argument in rest:
        name, equals, value = argument.partition("=")
        if not equals and not argument.startswith("--"):
            name, value = "out", argument
        elif not equals and not (value := next(rest, "")):
            raise InputError(f"{argument} needs a value.")
        options[name.lstrip("-").replace("-", "_")] = value
    return address.with_options(**options)


async def _serve(address: Address, as_json: bool) -> None:
    from glucopulse.sdk.devices.opening import create_emulator, serve_emulator

    emulator = create_emulator(address)
    async with serve_emulator(emulator) as shared:
        if as_json:
            output.print_json({"address": shared})
        else:
            print(shared, flush=True)
        output.warn("Emulating. Open that address from another program; Ctrl-C stops.")
        shown = ""
        while emulator.failure is None:
            await asyncio.sleep(_LOOK_EVERY_S)
            text = getattr(getattr(emulator, "display", None), "text", "")
            if text != shown:
                (output.warn if as_json else output.say)(f"Display: {text or '(blank)'}")
                shown = text


_SENSOR_FOR_METHOD = {
    "aot-vmd-fuzzy": "meter",
    "sff-wcim": "ecg-ppg",
    "poly-smoothing": "nir-meter",
    "dcc-net": "pulse",
    "cnn-lstm": "ecg",
}


def _write_study(address: Address, as_json: bool) -> None:
    from glucopulse.emulators.study import StudyPlan, plan_options, write_study

    address.allow_only({"out", "method", *vars(StudyPlan())})
    if "out" not in address.options:
        raise InputError("Name the folder to write: glucopulse emulate study FOLDER.")
    method = address.choice("method", _SENSOR_FOR_METHOD, "aot-vmd-fuzzy")
    counts = {
        name: address.integer(name, 0, at_least=1, at_most=1000)
        for name in ("people", "days", "per_day", "later_per_day")
        if name in address.options
    }
    with output.progress_bars() as progress:
        study = write_study(
            Path(address.options["out"]),
            progress=progress,
            sensor=address.options.get("sensor", _SENSOR_FOR_METHOD[method]),
            seconds=address.number("seconds", StudyPlan.seconds, at_least=1, at_most=3600),
            effect=address.number("effect", StudyPlan.effect, at_most=10),
            seed=address.integer("seed", StudyPlan.seed),
            **counts,
            **plan_options(address),
        )
    if as_json:
        output.print_json({"study": study, "emulated": True})
    else:
        output.say(str(study))
        output.warn(output.EMULATED)
