-- These tables make looking back quick, or keep what version 1 did not. A reader of version 1 does without them.

-- Each chunk's lowest and highest raw sample, so that a long stream is drawn without being unpacked.
CREATE TABLE chunk_ranges (
    channel_id INTEGER NOT NULL,
    t          REAL NOT NULL,
    t_end      REAL NOT NULL,
    count      INTEGER NOT NULL,        -- of its samples that are numbers
    low        REAL,
    high       REAL,
    PRIMARY KEY (channel_id, t)
) WITHOUT ROWID;

-- The figures of each result that a list of runs shows, as JSON that only flowloop reads.
CREATE TABLE briefs (result_id INTEGER PRIMARY KEY, brief TEXT NOT NULL);

-- The daemon's good readings in each minute of the last 30 days, in and between jobs.
CREATE TABLE trends (
    minute    INTEGER NOT NULL,         -- minutes since 1970 began, in UTC
    simulated INTEGER NOT NULL,
    channel   TEXT NOT NULL,
    unit      TEXT NOT NULL,
    low       REAL NOT NULL,
    mean      REAL NOT NULL,
    high      REAL NOT NULL,
    PRIMARY KEY (minute, simulated, channel)
) WITHOUT ROWID;

-- What each output and each control loop's setpoint was when a run began, and each change of a setpoint in the run.
CREATE TABLE settings (
    run_id  INTEGER NOT NULL,
    t       REAL NOT NULL,
    name    TEXT NOT NULL,
    is_loop INTEGER NOT NULL,
    unit    TEXT NOT NULL,
    value   REAL,                       -- NULL for a loop that is off, or an output that has not been read back
    PRIMARY KEY (run_id, is_loop, name, t)
) WITHOUT ROWID;
