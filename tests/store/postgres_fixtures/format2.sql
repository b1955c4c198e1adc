-- A database in format 2, with one commit left in its tail. Every later version must open it. Never regenerate it.
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA fixengine;
CREATE TABLE fixengine.format (
    version integer NOT NULL
);
CREATE TABLE fixengine.journal_failed (
    journal integer NOT NULL,
    "position" bigint NOT NULL,
    session integer NOT NULL,
    reason bytea NOT NULL
);
CREATE TABLE fixengine.journal_keys (
    journal integer NOT NULL,
    session integer NOT NULL,
    key bytea NOT NULL,
    "time" bigint NOT NULL
);
CREATE TABLE fixengine.journal_periods (
    journal integer NOT NULL,
    session integer NOT NULL,
    number integer NOT NULL,
    started text NOT NULL,
    ended bigint,
    unhandled bigint NOT NULL,
    checksum bigint NOT NULL,
    state bytea
);
CREATE TABLE fixengine.journal_queues (
    journal integer NOT NULL,
    session integer NOT NULL,
    queue integer NOT NULL,
    place bigint NOT NULL,
    checksum bigint NOT NULL,
    item bytea NOT NULL
);
CREATE TABLE fixengine.journal_runs (
    journal integer NOT NULL,
    "position" bigint NOT NULL,
    last bigint NOT NULL,
    session integer NOT NULL,
    period integer NOT NULL,
    reach bigint NOT NULL,
    segment bigint NOT NULL,
    "time" bigint NOT NULL,
    size integer NOT NULL,
    checksum bigint NOT NULL,
    record bytea NOT NULL
);
ALTER TABLE ONLY fixengine.journal_runs ALTER COLUMN record SET STORAGE EXTERNAL;
CREATE TABLE fixengine.journal_segments (
    journal integer NOT NULL,
    last bigint NOT NULL,
    first bigint NOT NULL,
    earliest bigint NOT NULL,
    latest bigint NOT NULL,
    size bigint NOT NULL
);
CREATE TABLE fixengine.journal_sessions (
    journal integer NOT NULL,
    id integer NOT NULL,
    identity text NOT NULL,
    profile bytea NOT NULL,
    checksum bigint NOT NULL,
    trimmed_in bigint NOT NULL,
    trimmed_out bigint NOT NULL
);
CREATE TABLE fixengine.journal_tail (
    journal integer NOT NULL,
    number bigint NOT NULL,
    checksum bigint NOT NULL,
    record bytea NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_cost_delay='0', vacuum_truncate='false', toast_tuple_target='8160', toast.autovacuum_vacuum_scale_factor='0', toast.autovacuum_vacuum_cost_delay='0', toast.vacuum_truncate='false');
ALTER TABLE ONLY fixengine.journal_tail ALTER COLUMN record SET STORAGE EXTERNAL;
CREATE TABLE fixengine.journal_voids (
    journal integer NOT NULL,
    first bigint NOT NULL,
    last bigint NOT NULL
);
CREATE TABLE fixengine.journals (
    id integer NOT NULL,
    name text NOT NULL,
    indexed bigint DEFAULT 0 NOT NULL,
    next_position bigint DEFAULT 1 NOT NULL,
    received_size bigint DEFAULT 0 NOT NULL
);
ALTER TABLE fixengine.journals ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME fixengine.journals_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE fixengine.stores (
    name text NOT NULL,
    owner text,
    renewed timestamp with time zone
);
COPY fixengine.format (version) FROM stdin;
2
\.
COPY fixengine.journal_failed (journal, "position", session, reason) FROM stdin;
1	3	1	\\x7468652068616e646c6572206661696c6564
\.
COPY fixengine.journal_keys (journal, session, key, "time") FROM stdin;
1	1	\\x726f772d31	0
\.
COPY fixengine.journal_periods (journal, session, number, started, ended, unhandled, checksum, state) FROM stdin;
1	1	1	2026-12-24T11:44:13.778897+00:00	1798112653801720102	0	2869096559	\\x01000000000000000300000000000000020000000000000000000000000000007b7d
1	1	2	2027-01-04T08:00:00.123456+00:00	\N	4	979520238	\\x03000000000000000300000000000000020000000000000004000000000000007b226f7574626f78223a5b302c312c312c365d7d
\.
COPY fixengine.journal_queues (journal, session, queue, place, checksum, item) FROM stdin;
1	1	0	0	3268687636	\\x0000000000000000000000000000000000000000000000000000000000000000030000001a0000000300060000000800000000000000706f73746564030500726f772d31
\.
COPY fixengine.journal_runs (journal, "position", last, session, period, reach, segment, "time", size, checksum, record) FROM stdin;
1	1	2	1	1	2	6	1798112653778976752	90	2507093594	\\x0100000000000000f07fa18aee2df41801000000000000000000000000000000020000003000000002001400000014000000312c787878787878787878787878787878787878322c787878787878787878787878787878787878
1	3	4	1	0	4	6	1798112653801638189	61	943870029	\\x03000000000000002d49fb8bee2df4180000000000000000000000000000000002000000130000000000050000000600000066697273747365636f6e64
1	5	6	1	2	2	6	1798112653801720102	119	3681875989	\\x05000000000000002689fc8bee2df41801000000000000000000000000000000020000004d000000820014000000140000000000000015000000312c787878787878787878787878787878787878322c7878787878787878787878787878787878780400003720312e35204649582e342e343a412d3e42
\.
COPY fixengine.journal_segments (journal, last, first, earliest, latest, size) FROM stdin;
1	6	1	1798112653778976752	1798112653801720102	270
\.
COPY fixengine.journal_sessions (journal, id, identity, profile, checksum, trimmed_in, trimmed_out) FROM stdin;
1	1	FIX.4.4:BUY->SELL	\\x7b226e616d65223a2273656c6c222c2276657273696f6e223a224649582e342e34222c22656e636f64696e67223a227574662d38222c226d61736b5f74616773223a5b5d7d	2587561516	0	0
\.
COPY fixengine.journal_tail (journal, number, checksum, record) FROM stdin;
1	3	2379016166	\\x0300000000000000080000000000000001000000020000004500000000000000420000000000000003000000000000000400000000000000030000000000000004000000000000007b22756e73656e74223a5b5b332c345d5d2c226f7574626f78223a5b302c312c312c365d7d07000000000000002cf3f08cee2df418030000000000000002000000000000000100000018000000020014000000332c787878787878787878787878787878787878
\.
COPY fixengine.journal_voids (journal, first, last) FROM stdin;
\.
COPY fixengine.journals (id, name, indexed, next_position, received_size) FROM stdin;
1	default	2	7	161
\.
COPY fixengine.stores (name, owner, renewed) FROM stdin;
default	\N	2026-12-24 11:44:13.751133+00
\.
SELECT pg_catalog.setval('fixengine.journals_id_seq', 1, true);
ALTER TABLE ONLY fixengine.format
    ADD CONSTRAINT format_pkey PRIMARY KEY (version);
ALTER TABLE ONLY fixengine.journal_failed
    ADD CONSTRAINT journal_failed_pkey PRIMARY KEY (journal, "position");
ALTER TABLE ONLY fixengine.journal_keys
    ADD CONSTRAINT journal_keys_pkey PRIMARY KEY (journal, session, key);
ALTER TABLE ONLY fixengine.journal_periods
    ADD CONSTRAINT journal_periods_pkey PRIMARY KEY (journal, session, number);
ALTER TABLE ONLY fixengine.journal_queues
    ADD CONSTRAINT journal_queues_pkey PRIMARY KEY (journal, session, queue, place);
ALTER TABLE ONLY fixengine.journal_runs
    ADD CONSTRAINT journal_runs_pkey PRIMARY KEY (journal, "position");
ALTER TABLE ONLY fixengine.journal_segments
    ADD CONSTRAINT journal_segments_pkey PRIMARY KEY (journal, last);
ALTER TABLE ONLY fixengine.journal_sessions
    ADD CONSTRAINT journal_sessions_journal_identity_key UNIQUE (journal, identity);
ALTER TABLE ONLY fixengine.journal_sessions
    ADD CONSTRAINT journal_sessions_pkey PRIMARY KEY (journal, id);
ALTER TABLE ONLY fixengine.journal_tail
    ADD CONSTRAINT journal_tail_pkey PRIMARY KEY (journal, number);
ALTER TABLE ONLY fixengine.journal_voids
    ADD CONSTRAINT journal_voids_pkey PRIMARY KEY (journal, first);
ALTER TABLE ONLY fixengine.journals
    ADD CONSTRAINT journals_name_key UNIQUE (name);
ALTER TABLE ONLY fixengine.journals
    ADD CONSTRAINT journals_pkey PRIMARY KEY (id);
ALTER TABLE ONLY fixengine.stores
    ADD CONSTRAINT stores_owner_key UNIQUE (owner);
ALTER TABLE ONLY fixengine.stores
    ADD CONSTRAINT stores_pkey PRIMARY KEY (name);
CREATE INDEX journal_keys_by_age ON fixengine.journal_keys USING btree (journal, "time") WHERE ("time" > 0);
CREATE INDEX journal_periods_by_end ON fixengine.journal_periods USING btree (journal, ended);
CREATE INDEX journal_runs_by_age ON fixengine.journal_runs USING btree (journal, period, "position");
CREATE INDEX journal_runs_by_session ON fixengine.journal_runs USING btree (journal, session, period, reach);
ALTER TABLE ONLY fixengine.journal_sessions
    ADD CONSTRAINT journal_sessions_journal_fkey FOREIGN KEY (journal) REFERENCES fixengine.journals(id);
