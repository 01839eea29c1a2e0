from pyomo_slpas.cli.main import run

run()
