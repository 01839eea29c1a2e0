-- As commit c954b2c left a store whose first row it had set aside.
PRAGMA application_id = 1397510227;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
INSERT INTO "identity" VALUES('further elements of the case','"5c1bc70ec34345c8ef802e346af88595eb21877b54683fca5753e7a80c152943"');
INSERT INTO "identity" VALUES('case data or limits','"0957a2f9048991cf1553844b205f275f5370eb89633a33fcc5a8f1c653940d16"');
INSERT INTO "identity" VALUES('formulation settings','"e948b8026161e9a0c40290795f5e5231080b69745397b7522dec3a759b183baa"');
INSERT INTO "identity" VALUES('model changes','"4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945"');
INSERT INTO "identity" VALUES('constraints or objectives','null');
INSERT INTO "identity" VALUES('solver options','{}');
INSERT INTO "identity" VALUES('contingencies','"2ef19bc5696d62544f2575dd68f827192bd2f8b6695a70ebe180a9e36dfb971e"');
CREATE TABLE result (position INTEGER PRIMARY KEY, branches, generators, status, severity, load_shed_mw, load_shed_mvar, generation_change_mw, label, reason, shed_buses);
INSERT INTO "result" VALUES(0,'1','','restored',200.0,100.0,100.0,0.0,'line 1-2:1','','2');
INSERT INTO "result" VALUES(1,'2','','restored',1.4273863654813908397e+02,7.13693182740695419852e+01,7.13693182740695419852e+01,0.0,'line 2-3:1','','2');
CREATE TABLE superseded(
  position INT,
  branches,
  generators,
  status,
  severity,
  load_shed_mw,
  load_shed_mvar,
  generation_change_mw,
  label,
  reason,
  shed_buses
);
INSERT INTO "superseded" VALUES(0,'1','','restored',200.0,100.0,100.0,0.0,'','','2');
COMMIT;
