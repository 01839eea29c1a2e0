-- The first release's screen of grids/wrapped_angles.m in `operational`.
PRAGMA application_id = 1397510227;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
INSERT INTO "identity" VALUES('case data or limits','"434ce1214cae5d2cc155853611afc5d80b03d2d02d20f16e899ebb65334bf379"');
INSERT INTO "identity" VALUES('formulation settings','"a9f8281e42e31c5ec441bd92f33288e6f59cac1d95faeb418ec83114c4929b5f"');
INSERT INTO "identity" VALUES('model changes','"4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945"');
INSERT INTO "identity" VALUES('solver options','{}');
INSERT INTO "identity" VALUES('contingencies','"2ef19bc5696d62544f2575dd68f827192bd2f8b6695a70ebe180a9e36dfb971e"');
CREATE TABLE result (position INTEGER PRIMARY KEY, branches, generators, status, severity, load_shed_mw, load_shed_mvar, generation_change_mw, label, reason, shed_buses);
INSERT INTO "result" VALUES(0,'1','','intact',0.0,0.0,0.0,0.0,'','','');
INSERT INTO "result" VALUES(1,'2','','intact',0.0,0.0,0.0,0.0,'','','');
COMMIT;
