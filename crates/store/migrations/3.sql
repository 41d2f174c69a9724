-- State that the earlier formats kept only in the words of a message. Those words are read here, for the last time.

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
INSERT OR IGNORE INTO deleted_runs SELECT CAST(substr(text, 5) AS INTEGER) FROM journal
WHERE kind = 'deleted' AND text LIKE '% was deleted';
