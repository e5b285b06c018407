"""The store's tables. One entry per format: a released entry is never edited, so add the next."""

MEASURED_AT = "julianday(json_extract(facts, '$.about.time'))"
"""A measurement's time. A query is served by the index only if it spells it the same way."""

# A row of `rounds` is a `CalibrationRun`.
MIGRATIONS = (
    (
        """CREATE TABLE people (
            name TEXT PRIMARY KEY,
            preferences TEXT NOT NULL DEFAULT '{}'
        )""",
        """CREATE TABLE rounds (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            person TEXT NOT NULL REFERENCES people ON DELETE CASCADE,
            plan TEXT NOT NULL,
            start_from BLOB,
            profile BLOB,
            fits INTEGER NOT NULL DEFAULT 0,
            review TEXT
        )""",
        """CREATE TABLE measurements (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            round INTEGER NOT NULL REFERENCES rounds ON DELETE CASCADE,
            fit INTEGER NOT NULL,
            digest BLOB NOT NULL,
            excluded INTEGER NOT NULL DEFAULT 0,
            facts TEXT NOT NULL,
            shown TEXT,
            unscreened TEXT,
            feature_version INTEGER,
            features BLOB,
            samples BLOB NOT NULL
        )""",
        "CREATE INDEX measurements_by_round ON measurements (round, digest)",
        """CREATE TABLE readings (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            round INTEGER NOT NULL REFERENCES rounds ON DELETE CASCADE,
            epoch REAL NOT NULL,
            time TEXT NOT NULL,
            kind TEXT NOT NULL,
            range TEXT NOT NULL,
            glucose_mg_dl REAL,
            excluded INTEGER NOT NULL DEFAULT 0,
            UNIQUE (round, epoch, kind)
        )""",
    ),
    (
        # `revision` counts changes. `settled` is a review up to `settled_until`, to go on from.
        # `rounds.review` is now only read, for a withdrawal made under format 1.
        "ALTER TABLE people ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE people ADD COLUMN settled_until REAL",
        "ALTER TABLE people ADD COLUMN settled TEXT",
        f"CREATE INDEX measurements_by_time ON measurements (round, {MEASURED_AT})",
        "CREATE INDEX measurements_in_order ON measurements (round)",
        "ALTER TABLE readings RENAME TO former_readings",
        # `key` is the reading's as it arrived, and NULL for one from format 1.
        """CREATE TABLE readings (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            round INTEGER NOT NULL REFERENCES rounds ON DELETE CASCADE,
            epoch REAL NOT NULL,
            time TEXT NOT NULL,
            kind TEXT NOT NULL,
            range TEXT NOT NULL,
            glucose_mg_dl REAL,
            excluded INTEGER NOT NULL DEFAULT 0,
            corrected_mg_dl REAL,
            withdrawn INTEGER NOT NULL DEFAULT 0,
            source TEXT NOT NULL DEFAULT '',
            record TEXT NOT NULL DEFAULT '',
            key TEXT
        )""",
        """INSERT INTO readings (id, round, epoch, time, kind, range, glucose_mg_dl, excluded)
            SELECT * FROM former_readings""",
        "DROP TABLE former_readings",
        "CREATE INDEX readings_by_time ON readings (round, epoch)",
        "CREATE INDEX readings_by_key ON readings (round, key)",
        """CREATE TABLE meals (
            person TEXT NOT NULL REFERENCES people ON DELETE CASCADE,
            epoch REAL NOT NULL,
            time TEXT NOT NULL,
            PRIMARY KEY (person, epoch)
        )""",
    ),
)
