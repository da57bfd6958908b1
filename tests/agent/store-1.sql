BEGIN TRANSACTION;
CREATE TABLE notes (
        participant TEXT NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL, PRIMARY KEY (participant, key));
INSERT INTO "notes" VALUES('f1','conditions','{"load_scale":0.5,"loads":[],"units":[],"branches":[]}');
INSERT INTO "notes" VALUES('f1','measurement','{"state":{"output_mw":[0.0,1.0,0.0],"stored_mwh":[]},"at":"2026-12-21T06:11:02.283561Z"}');
CREATE TABLE offers (
        sequence INTEGER PRIMARY KEY,
        participant TEXT NOT NULL, id TEXT NOT NULL, digest TEXT NOT NULL, round INTEGER NOT NULL,
        starts REAL NOT NULL, gate REAL NOT NULL, record TEXT NOT NULL, UNIQUE (participant, id, digest));
INSERT INTO "offers" VALUES(1,'f1','call_1_1','03fdb62735d9a4973d9eeec5c9f7003ff2266ff75e65ccb51934f95bae16c10e',1,1.79783346230581593519e+09,1.79783376230580401421e+09,'{"call":{"version":1,"id":"call_1_1","round":1,"stage":1,"gate_at":"2026-12-21T06:16:02.305804Z","starts_at":"2026-12-21T06:11:02.305816Z","boundary":{"coupling":"dc","periods":1,"period_minutes":60.0,"unrated_limit_mw":100000.0,"participant":"f1","ties":[{"name":"f1","from":{"area":"f1","bus":5},"to":{"area":"tso","bus":5},"limit_mw":50.0,"min_mw":null,"max_mw":null,"reactance":null,"shift_deg":0.0,"controllable":true}]},"fallback_mw":{"5":0.0},"focus":[],"tolerance":null,"submitted":null},"basis":"7f7c63c3fdd6cdde","digest":"03fdb62735d9a4973d9eeec5c9f7003ff2266ff75e65ccb51934f95bae16c10e","bytes":152,"vertices":3,"exact":true,"seconds":0.011322136999979193,"delivered":true,"problem":null}');
CREATE TABLE pushes (
        participant TEXT NOT NULL, id TEXT NOT NULL, signed REAL NOT NULL, PRIMARY KEY (participant, id));
CREATE TABLE setpoints (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        participant TEXT NOT NULL, id TEXT NOT NULL, round INTEGER NOT NULL, starts REAL NOT NULL,
        ends REAL NOT NULL, issued REAL NOT NULL, revision INTEGER NOT NULL, outcome TEXT NOT NULL,
        record TEXT NOT NULL, UNIQUE (participant, id));
INSERT INTO "setpoints" VALUES(1,'f1','setpoint_1_1',1,1.79783346230581593519e+09,1.79783706230581593514e+09,1.79783346241801190372e+09,1,'accepted','{"instruction":{"version":1,"id":"setpoint_1_1","participant":"f1","round":1,"revision":1,"issued_at":"2026-12-21T06:11:02.418012Z","valid_from":"2026-12-21T06:11:02.305816Z","valid_until":"2026-12-21T07:11:02.305816Z","boundary":{"coupling":"dc","periods":1,"period_minutes":60.0,"unrated_limit_mw":100000.0,"participant":"f1","ties":[{"name":"f1","from":{"area":"f1","bus":5},"to":{"area":"tso","bus":5},"limit_mw":50.0,"min_mw":null,"max_mw":null,"reactance":null,"shift_deg":0.0,"controllable":true}]},"fallback_mw":{"5":0.0},"setpoint":{"exports_mw":{"5":[2.0]},"prices":{"5":[30.0]},"angles_rad":{},"angle_prices":{}},"held":null},"outcome":"accepted","applied_at":"2026-12-21T06:11:02.470351Z","dispatch":{"cost":30.0,"generation_mw":[[0.0,3.0,0.0]],"generation_mvar":[[-1.75,1.0,1.0]],"flows_mw":[[-2.0]],"voltages_pu":[[1.0,1.0003749297138549]],"bus_prices":[],"dc_lines_mw":[],"storage_mw":[],"stored_mwh":[],"variables":[],"setpoints":{},"binding":[[]],"warnings":[]},"initial_mwh":[],"ac":null,"acknowledged":true,"problem":null}');
CREATE TABLE uploads (offer INTEGER PRIMARY KEY REFERENCES offers ON DELETE CASCADE, body BLOB NOT NULL);
INSERT INTO "uploads" VALUES(1,X'1F8B0800000000000403258EC10A83301044FF65CFA9A8A53DE4572494986CDBA06465931441FCF76EE2EDCD32333B07FC9053A0087A5090B2FD60A30D39904FA0A7031C11FB106DC64B2F217AD080FB469C41C15CE4FE388DAA5D39B8669B6E43D7ABBEEB8D9A46A1FB854FC1B1B1D8BF767DA7CD5E01D1B85B9741672E288299F83553A9CF245CFBD71097BAC19C7FBE5C7691B8000000');
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('setpoints',1);
COMMIT;
PRAGMA user_version = 1;
