-- The first release's screen of `with_flows_and_a_toll` in test_resuming.py.
PRAGMA application_id = 1397510227;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
INSERT INTO "identity" VALUES('case data or limits','"893178129144caa4fb46d75d532a351833c34ac8f7ff512e0906bd378f36fb11"');
INSERT INTO "identity" VALUES('formulation settings','"733da05fe7e377ae2e4bed0b6990f1c696db576aed3310191600b734151f2f0c"');
INSERT INTO "identity" VALUES('model changes','"9c97a63ef37c7c35517d3e17d682c80d51b7e85f4208e4d8e5c2d6f921e09114"');
INSERT INTO "identity" VALUES('solver options','{}');
INSERT INTO "identity" VALUES('contingencies','"8b68489af05bea7b9bd9d33beea214966cdae69acf638fa976b04bdf22560e06"');
CREATE TABLE result (position INTEGER PRIMARY KEY, branches, generators, status, severity, load_shed_mw, load_shed_mvar, generation_change_mw, label, reason, shed_buses);
INSERT INTO "result" VALUES(0,'1','','intact',0.0,0.0,0.0,0.0,'','','');
INSERT INTO "result" VALUES(1,'3','','intact',0.0,0.0,0.0,0.0,'','','');
COMMIT;
