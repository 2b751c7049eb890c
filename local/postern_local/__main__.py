from postern_local.cli import main

main(prog_name="postern")
