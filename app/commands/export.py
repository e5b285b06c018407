"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.sdk.errors import InputError

app = typer.Typer()


@app.command()
def export(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model file from `train`, or a profile's name.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.tflite", help="The file to write.")],
    quantize: Annotated[
        bool, typer.Option("--quantize", "--quantise", help="Store the weights in 8 bits.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Convert a model's networks to TFLite, for a host without torch.

    The result is checked against torch before it is written. Use it as --profile FILE.tflite.
    """
    from glucopulse.sdk.files.recordings.writing import replacing
    from glucopulse.sdk.methods.model_file import ModelFile
    from glucopulse.sdk.methods.networks.export import export_model

    source = ModelFile.from_bytes(_read(model), model)
    options.check_target(out, Path(model))
    exported = export_model(source, quantize=quantize, announce=output.warn)
    content = exported.model_file.to_bytes()
    with replacing(out) as file:
        file.write_bytes(content)

    worst = max(exported.agreements.values())
    if as_json:
        output.print_json(
            {
                "out": out,
                "method": source.method.name,
                "quantized": quantize,
                "bytes": len(content),
                "signatures": list(exported.agreements),
                "max_difference": worst.difference,
                "tolerance": worst.tolerance,
            }
        )
        return
    weights = "8-bit" if quantize else "float"
    output.say(
        f"Wrote {out}: {source.method.name}, {weights} weights, {len(content) / 1e6:.2f} MB."
    )
    output.say(f"Difference from torch: {worst.difference:.1e} (limit {worst.tolerance:.2g}).")
    if quantize:
        output.say("Verification was done on the float weights, and has not been repeated.")
    output.say(f"Use it with: glucopulse estimate RECORDING --profile {out}")


def _read(model: str) -> bytes:
    from glucopulse.calibration import Calibration, Store

    if Path(model).is_file():
        return Path(model).read_bytes()
    store = Store()
    if model in store.names() and (profile := Calibration(model, store).profile):
        return profile.to_bytes()
    raise InputError(
        f"{model} is neither a model file nor a calibrated profile. "
        "Check the name, or make a model with `glucopulse train`."
    )
