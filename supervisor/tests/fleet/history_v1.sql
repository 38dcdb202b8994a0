-- A database as version 1 wrote it. It must stay readable: never edit it.
PRAGMA application_id = 1095911749;
PRAGMA user_version = 1;
CREATE TABLE memos (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE users (name TEXT PRIMARY KEY, password_hash TEXT NOT NULL);
CREATE TABLE command_ids (station TEXT NOT NULL, command_id TEXT NOT NULL);
CREATE TABLE samples (time REAL NOT NULL, station TEXT NOT NULL, quality TEXT NOT NULL, tags TEXT NOT NULL);
CREATE INDEX samples_by_station ON samples (station, time);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, station TEXT, kind TEXT NOT NULL, details TEXT NOT NULL
);
CREATE INDEX events_by_station ON events (station, id);
CREATE INDEX events_by_kind ON events (kind, station, id);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE recordings (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, station TEXT NOT NULL, trigger TEXT NOT NULL,
    is_judged INTEGER NOT NULL DEFAULT 0, verdict TEXT, context TEXT NOT NULL, data TEXT NOT NULL,
    prediction TEXT
);
CREATE INDEX recordings_by_station ON recordings (station, id);
CREATE INDEX recordings_by_time ON recordings (time);
CREATE INDEX recordings_to_judge ON recordings (id) WHERE NOT is_judged;
INSERT INTO memos VALUES
    ('token', '"0badcafe"'),
    ('bookmark/north', '{"boots":7,"uptime_s":50.0,"seen_s":4e9,"event":3,"event_uptime_s":20.0,"recording":1}'),
    ('alarms/north', '{"mismatch":{"priority":"medium","message":"Off.","since_s":4e9,"state":"acknowledged","is_active":true,"shelved_until_s":null}}');
INSERT INTO command_ids VALUES ('north', 'order-17');
INSERT INTO samples VALUES (4e9, 'north', 'good', '{"V1.opening":0.5}');
INSERT INTO events VALUES (5, 4e9, 'north', 'command', '{"by":"web:ana","action":"close","valve":["V1"],"outcome":"accepted"}');
INSERT INTO recordings VALUES (
    4, 4e9, 'north', 'stroke', 1, NULL, '{}',
    '{"time_s":[0.1],"valves":{"V1":{"opening":[1.0]}},"sensors":{"upstream":{"pressure_low_pa":[1.0],"pressure_high_pa":[2.0]}}}',
    NULL
);
