"""Building the C library as it is handed out."""

import shutil
import subprocess

import pytest

from glucopulse.emulators.meter.c_firmware import PROGRAM_VARIABLE
from glucopulse.firmware_bridge.library import copy_library

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
SANITIZERS = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def compile_c(folder, *arguments, compiler="gcc"):
    if shutil.which(compiler) is None:
        pytest.skip(f"{compiler} is not installed")
    copy_library(folder)
    subprocess.run([compiler, *STRICT, "-I.", *arguments], cwd=folder, check=True)


@pytest.fixture(scope="module")
def c_meter(tmp_path_factory):
    """Makes `core=c` run the library under the sanitizers."""
    folder = tmp_path_factory.mktemp("c")
    compile_c(folder, *SANITIZERS, "gp_meter.c", "gp_emulator_port.c", "-o", "meter")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(PROGRAM_VARIABLE, str(folder / "meter"))
        yield
