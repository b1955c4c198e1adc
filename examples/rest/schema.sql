-- The application's own database. Each body is a message in FIX's JSON encoding.
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;  -- Like the engine's store, it survives a killed process but not a power cut.

CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, body TEXT);
CREATE TABLE IF NOT EXISTS reports (number INTEGER PRIMARY KEY, order_id TEXT, ord_status TEXT, body TEXT);
CREATE INDEX IF NOT EXISTS reports_by_order ON reports (order_id);
-- A reject may name an order only by its MsgSeqNum.
CREATE TABLE IF NOT EXISTS sent (seq_num INTEGER PRIMARY KEY, order_id TEXT);
-- How far the engine's journal is booked.
CREATE TABLE IF NOT EXISTS progress (id INTEGER PRIMARY KEY, position INTEGER);
