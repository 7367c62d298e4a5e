from spanwatch_workbench.cli import main

main(prog_name="spanwatch")
