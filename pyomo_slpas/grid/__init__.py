"""Cases, their files, topology, admittances and the audit. No Pyomo here."""
