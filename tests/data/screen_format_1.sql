-- An interrupted screen, as format 1 stored it. Every later release must resume it.
PRAGMA application_id = 1397510227;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
INSERT INTO "identity" VALUES('case data or limits','"fa76b6069532cd4c086ae0572afd1e57d06cbc0b18d6454c82fc3d501ac2bfd3"');
INSERT INTO "identity" VALUES('formulation settings','"92f62750a6b55ad6d834fc48ffb02e78271a488ee6384e6bf02b4668f3d6e456"');
INSERT INTO "identity" VALUES('model changes','"4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945"');
INSERT INTO "identity" VALUES('solver options','{}');
INSERT INTO "identity" VALUES('contingencies','"ebc1ac997b8e6047e3923d15c68c2316545a5b8bca10d8d4562c39f7a3dfaf84"');
CREATE TABLE result (position INTEGER PRIMARY KEY, branches, generators, status, severity, load_shed_mw, load_shed_mvar, generation_change_mw, label, reason, shed_buses);
INSERT INTO "result" VALUES(0,'61 67','','restored',2.94624324943272881682e+02,8.27952840187645833225e+00,3.88976420093822916612e+00,2.82455032340458160426e+02,'','','31 52 53');
INSERT INTO "result" VALUES(1,'21 34','','restored',8.90994055808973284271e-01,5.93996037205982152507e-01,2.96998018602991076253e-01,0.0,'','','31');
COMMIT;
