-- The first release's screen of `with_a_limit_on_the_slack` in test_resuming.py.
PRAGMA application_id = 1397510227;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
INSERT INTO "identity" VALUES('case data or limits','"faecc21a3422f7bfc9ed48011ab751bdba0f479abf75e597bbd6ed83b211de34"');
INSERT INTO "identity" VALUES('formulation settings','"733da05fe7e377ae2e4bed0b6990f1c696db576aed3310191600b734151f2f0c"');
INSERT INTO "identity" VALUES('model changes','"97df6910ad7653dbdf3aceb0e964fccdc1b11e40472bc50b1245a34498904f28"');
INSERT INTO "identity" VALUES('solver options','{}');
INSERT INTO "identity" VALUES('contingencies','"8b68489af05bea7b9bd9d33beea214966cdae69acf638fa976b04bdf22560e06"');
CREATE TABLE result (position INTEGER PRIMARY KEY, branches, generators, status, severity, load_shed_mw, load_shed_mvar, generation_change_mw, label, reason, shed_buses);
INSERT INTO "result" VALUES(0,'1','','intact',0.0,0.0,0.0,0.0,'','','');
INSERT INTO "result" VALUES(1,'3','','intact',0.0,0.0,0.0,0.0,'','','');
COMMIT;
