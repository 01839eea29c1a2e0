"""XIIDM, CGMES and UCTE, through the network that pypowsybl loads."""
