-- Times named t are seconds from the run's start. Times named utc are ISO 8601. Values are SI.

CREATE TABLE campaigns (
    id              INTEGER PRIMARY KEY,
    name            TEXT NOT NULL,
    started_utc     TEXT NOT NULL,
    status          TEXT NOT NULL,
    reason          TEXT,
    simulator_seed  TEXT,               -- NULL when the rig was real
    program_version TEXT NOT NULL,
    ended_safe      INTEGER,            -- 1 once every output was read back safe; NULL if never tried
    continues       INTEGER REFERENCES campaigns    -- the first attempt, if this one takes it up again
);

-- The plan, rig, profiles and certificates, as they were read.
CREATE TABLE documents (
    campaign_id INTEGER NOT NULL REFERENCES campaigns,
    role        TEXT NOT NULL,
    path        TEXT NOT NULL,
    text        TEXT NOT NULL
);
CREATE INDEX documents_by_campaign ON documents (campaign_id);

CREATE TABLE runs (
    id          INTEGER PRIMARY KEY,
    campaign_id INTEGER NOT NULL REFERENCES campaigns,
    point       INTEGER NOT NULL,
    repeat      INTEGER NOT NULL,
    parameters  TEXT NOT NULL,          -- JSON, in SI
    label       TEXT NOT NULL,          -- the parameters as the plan wrote them
    started_utc TEXT NOT NULL,
    duration    REAL,
    status      TEXT NOT NULL,
    reason      TEXT,
    checksum    INTEGER NOT NULL DEFAULT 0,     -- the sum of its readings', chunks' and gaps' CRC-64s
    source_run  INTEGER REFERENCES runs -- the run that this one re-evaluates under other certificates
);

CREATE TABLE channels (
    id          INTEGER PRIMARY KEY,
    run_id      INTEGER NOT NULL REFERENCES runs,
    name        TEXT NOT NULL,
    quantity    TEXT NOT NULL,
    unit        TEXT NOT NULL,
    raw_unit    TEXT,
    rate        REAL NOT NULL,
    scale       REAL,                   -- streams only: value = raw sample * scale + offset
    offset      REAL,
    calibration TEXT NOT NULL,          -- JSON
    UNIQUE (run_id, name)
);

CREATE TABLE qualities (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
INSERT INTO qualities VALUES (0, 'good'), (1, 'under-range'), (2, 'over-range'), (3, 'fault');

CREATE TABLE readings (
    channel_id INTEGER NOT NULL,
    t          REAL NOT NULL,
    raw        REAL,
    value      REAL,
    quality    INTEGER NOT NULL,
    PRIMARY KEY (channel_id, t)
) WITHOUT ROWID;

CREATE VIEW samples (run_id, channel, t, value, quality) AS
SELECT channels.run_id, channels.name, readings.t, readings.value, qualities.name
FROM channels
JOIN readings ON readings.channel_id = channels.id
JOIN qualities ON qualities.id = readings.quality;

CREATE TABLE chunks (
    channel_id INTEGER NOT NULL REFERENCES channels,
    first      INTEGER NOT NULL,        -- the first sample's number; numbers skip where samples are missing
    t          REAL NOT NULL,
    rate       REAL NOT NULL,           -- as measured against the computer's clock
    count      INTEGER NOT NULL,
    codec      TEXT NOT NULL,
    data       BLOB NOT NULL
);
CREATE INDEX chunks_by_time ON chunks (channel_id, t);

CREATE TABLE gaps (
    channel_id INTEGER NOT NULL REFERENCES channels,
    t_start    REAL NOT NULL,
    t_end      REAL NOT NULL,
    cause      TEXT NOT NULL
);
CREATE INDEX gaps_by_channel ON gaps (channel_id);

-- What the plan's record steps marked.
CREATE TABLE windows (
    run_id  INTEGER NOT NULL REFERENCES runs,
    name    TEXT NOT NULL,
    t_start REAL NOT NULL,
    t_end   REAL NOT NULL,
    PRIMARY KEY (run_id, name)
);

-- Outside a run, run_id is NULL and t counts from the campaign's start.
CREATE TABLE events (
    campaign_id INTEGER NOT NULL REFERENCES campaigns,
    run_id      INTEGER REFERENCES runs,
    t           REAL NOT NULL,
    kind        TEXT NOT NULL,
    text        TEXT NOT NULL
);
CREATE INDEX events_by_run ON events (campaign_id, run_id);

-- Every value that was written to an output and read back.
CREATE TABLE commands (
    campaign_id INTEGER NOT NULL REFERENCES campaigns,
    run_id      INTEGER REFERENCES runs,
    t           REAL NOT NULL,
    output      TEXT NOT NULL,
    value       REAL NOT NULL
);
CREATE INDEX commands_by_run ON commands (run_id);

CREATE TABLE results (
    id     INTEGER PRIMARY KEY,
    run_id INTEGER NOT NULL REFERENCES runs,
    result TEXT NOT NULL                -- JSON, as `flowloop analyze --json` prints it
);
CREATE INDEX results_by_run ON results (run_id);

-- The daemon's queue. A job holds its plan's text as it was submitted.
CREATE TABLE jobs (
    id            INTEGER PRIMARY KEY,
    position      INTEGER NOT NULL,
    name          TEXT NOT NULL,
    file          TEXT NOT NULL,
    plan          TEXT NOT NULL,
    simulated     INTEGER NOT NULL,
    shortest_s    REAL NOT NULL,
    start_utc     TEXT,
    end_by_utc    TEXT,
    state         TEXT NOT NULL,        -- queued, running, cancelled, or how its campaign ended
    reason        TEXT,
    after_campaign INTEGER NOT NULL DEFAULT 0   -- the last campaign before it first started
);

-- A latched trip blocks any start until it is reset.
CREATE TABLE trips (
    id        INTEGER PRIMARY KEY,
    utc       TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    interlock TEXT NOT NULL,
    cause     TEXT NOT NULL,
    before    TEXT NOT NULL,            -- JSON: by channel, [seconds from the trip, value]
    latched   INTEGER NOT NULL
);

-- What people told the daemon to do, and their notes.
CREATE TABLE journal (utc TEXT NOT NULL, simulated INTEGER NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL);

-- When a switch with run and rest times went on and off.
CREATE TABLE switchings (utc TEXT NOT NULL, simulated INTEGER NOT NULL, output TEXT NOT NULL, is_on INTEGER NOT NULL);
