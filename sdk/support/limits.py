"""The largest inputs that glucopulse takes. Past them it refuses before doing the work."""

from glucopulse.sdk.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
MAX_CHANNELS = 64
MAX_DURATION_S = 48 * 3600
MAX_VALUES = 250_000_000
MAX_RATE_HZ = 1_000_000
MAX_TABLE_BYTES = 128 * 2**20
MAX_TABLE_ROWS = 2_000_000
MAX_LINE_CHARACTERS = 128 * 2**20
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_COMPRESSION = 150
MAX_ARCHIVE_MEMBERS = 2000
MAX_EXPORT_MEMBERS = 200_000
MAX_EXPORT_BYTES = 32 * 2**30
MAX_SKIPPED_VALUES = 20_000_000
MAX_UNPACKED_WORKBOOK_BYTES = 256 * 2**20
MAX_WORKBOOK_CELLS = 10_000_000
MAX_SHEET_ROWS = 2**20


def check_bytes(size: int, limit: int, name: str) -> None:
    """Refuse a file, or what it unpacks to, that is too large."""
    if size > limit:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MiB; the limit is {limit / 2**20:,.0f} MiB. "
            "Split it into parts.",
            reason="too-large",
        )


def check_rows(rows: int, name: str) -> None:
    """Refuse a study, pairs or an export with too many rows or records."""
    if rows > MAX_TABLE_ROWS:
        raise InputError(
            f"{name} has {rows:,} rows; the limit is {MAX_TABLE_ROWS:,}. Split it into parts.",
            reason="too-large",
        )


def check_recording(
    samples: int, channels: int, rate_hz: float | None, name: str = "The recording"
) -> None:
    """Refuse a recording that is too wide, too long or too large. The rate may be unknown."""
    if channels > MAX_CHANNELS:
        excess = f"has {channels} channels; the limit is {MAX_CHANNELS}"
    elif rate_hz and samples / rate_hz > MAX_DURATION_S:
        excess = (
            f"lasts {samples / rate_hz / 3600:.0f} hours; the limit is {MAX_DURATION_S // 3600}"
        )
    elif samples * channels > MAX_VALUES:
        excess = f"has {samples * channels:,} values; the limit is {MAX_VALUES:,}"
    else:
        return
    raise InputError(f"{name} {excess}. Split it into parts.", reason="too-large")
