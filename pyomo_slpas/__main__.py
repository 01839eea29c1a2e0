from pyomo_slpas.cli.main import main

main()
