-- First comes state that the earlier formats kept only in the words of a message. Those words are read here, for the last time.

-- JSON: each parameter's name, and its value as the plan wrote it. NULL for a run of an earlier format.
ALTER TABLE runs ADD COLUMN written_parameters TEXT;

-- A point that a person gave up is not run again when its campaign is continued.
ALTER TABLE runs ADD COLUMN was_skipped INTEGER NOT NULL DEFAULT 0;
UPDATE runs SET was_skipped = 1 WHERE reason = 'skipped by the operator';

ALTER TABLE campaigns ADD COLUMN was_torn_down INTEGER NOT NULL DEFAULT 0;
UPDATE campaigns SET was_torn_down = 1 WHERE status = 'completed' OR reason LIKE '% points failed';

-- JSON: the outputs that were sent their safe values at the end, and have no read-back. NULL if there are none.
ALTER TABLE campaigns ADD COLUMN not_read_back TEXT;

-- Whether the job takes up its earlier campaign when it starts.
ALTER TABLE jobs ADD COLUMN continues INTEGER NOT NULL DEFAULT 0;
UPDATE jobs SET continues = 1 WHERE state IN ('queued', 'running') AND reason IS NOT NULL;

-- A row for the real rig or for the virtual one, while its queue is paused.
CREATE TABLE pauses (simulated INTEGER PRIMARY KEY);
INSERT INTO pauses SELECT simulated FROM (SELECT simulated, text, max(rowid) FROM journal WHERE kind = 'pause' GROUP BY simulated)
WHERE text = 'paused';

-- Their ids are never given to other runs.
CREATE TABLE deleted_runs (id INTEGER PRIMARY KEY);
INSERT OR IGNORE INTO deleted_runs (id) SELECT CAST(substr(text, 5) AS INTEGER) FROM journal
WHERE kind = 'deleted' AND text LIKE '% was deleted';

-- The rest is NULL for a run that an earlier version deleted.
ALTER TABLE deleted_runs ADD COLUMN campaign_id INTEGER;
ALTER TABLE deleted_runs ADD COLUMN point INTEGER;
ALTER TABLE deleted_runs ADD COLUMN label TEXT;
ALTER TABLE deleted_runs ADD COLUMN was_completed INTEGER;
ALTER TABLE deleted_runs ADD COLUMN author TEXT;

-- How many runs its plan has. NULL for an import, and for a campaign of an earlier format.
ALTER TABLE campaigns ADD COLUMN planned_runs INTEGER;

-- Who did it. NULL for what flowloop did by itself, and for what an earlier version stored.
ALTER TABLE journal ADD COLUMN author TEXT;
ALTER TABLE jobs ADD COLUMN author TEXT;

-- Which analysis of its run each result belongs to. Of the results with one name, one is current.
CREATE TABLE result_versions (
    result_id   INTEGER PRIMARY KEY,
    run_id      INTEGER NOT NULL,
    name        TEXT NOT NULL,          -- its kind, and then _2, _3 and so on
    is_current  INTEGER NOT NULL,
    is_planned  INTEGER NOT NULL,       -- whether the plan asked for it
    is_outdated INTEGER NOT NULL,       -- whether something that it rests on has changed since
    request     TEXT,                   -- JSON that only flowloop reads: the settings that gave it
    rests_on    TEXT NOT NULL,          -- JSON: the runs that gave its baseline
    utc         TEXT,
    author      TEXT,
    cause       TEXT,                   -- why it was worked out again
    replaces    INTEGER,                -- the result that it stands in for, while it has still to be worked out
    attempt     INTEGER NOT NULL DEFAULT 0      -- rises when that work must start afresh
);
CREATE INDEX result_versions_by_run ON result_versions (run_id);

CREATE VIEW current_results (run_id, name, result) AS
SELECT results.run_id, name, result FROM results JOIN result_versions ON result_id = results.id WHERE is_current;

-- A run's description as it was put right afterwards. Of those that are not undone, the last is in force.
CREATE TABLE corrections (
    id         INTEGER PRIMARY KEY,
    run_id     INTEGER NOT NULL,
    utc        TEXT NOT NULL,
    author     TEXT,
    why        TEXT NOT NULL,
    changes    TEXT NOT NULL,           -- JSON: a sentence for each
    documents  TEXT NOT NULL,           -- JSON: the rig, profiles and certificates that hold from then on
    replaced   TEXT,                    -- JSON: the channels and their gaps as they were. NULL if it cannot be undone.
    undone_utc TEXT,
    undone_by  TEXT
);
CREATE INDEX corrections_by_run ON corrections (run_id);

-- A channel's readings as they were before a correction.
CREATE TABLE replaced_readings (
    channel_id    INTEGER NOT NULL,
    t             REAL NOT NULL,
    correction_id INTEGER NOT NULL,
    raw           REAL,
    value         REAL,
    quality       INTEGER NOT NULL,
    PRIMARY KEY (channel_id, t, correction_id)
) WITHOUT ROWID;

-- What people have added to a run.
CREATE TABLE notebook (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    run_id   INTEGER NOT NULL,
    utc      TEXT NOT NULL,
    author   TEXT,
    kind     TEXT NOT NULL,             -- note, tag or file
    text     TEXT NOT NULL,             -- for a file, its name
    bytes    INTEGER,                   -- a file's length
    checksum INTEGER,                   -- a file's CRC-64
    is_whole INTEGER NOT NULL           -- 0 until the last part of a file is stored
);
CREATE INDEX notebook_by_run ON notebook (run_id);

-- A file's bytes, in the order of their parts.
CREATE TABLE attachments (entry_id INTEGER NOT NULL, part INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (entry_id, part));
