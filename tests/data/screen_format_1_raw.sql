-- An interrupted screen of grids/remote_regulation.raw, which the first release read without its remote bus.
PRAGMA application_id = 1397510227;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
INSERT INTO "identity" VALUES('case data or limits','"0957a2f9048991cf1553844b205f275f5370eb89633a33fcc5a8f1c653940d16"');
INSERT INTO "identity" VALUES('formulation settings','"e948b8026161e9a0c40290795f5e5231080b69745397b7522dec3a759b183baa"');
INSERT INTO "identity" VALUES('model changes','"4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945"');
INSERT INTO "identity" VALUES('solver options','{}');
INSERT INTO "identity" VALUES('contingencies','"2ef19bc5696d62544f2575dd68f827192bd2f8b6695a70ebe180a9e36dfb971e"');
CREATE TABLE result (position INTEGER PRIMARY KEY, branches, generators, status, severity, load_shed_mw, load_shed_mvar, generation_change_mw, label, reason, shed_buses);
INSERT INTO "result" VALUES(0,'1','','restored',200.0,100.0,100.0,0.0,'','','2');
COMMIT;
