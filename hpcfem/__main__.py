from hpcfem.cli.main import main

main()
