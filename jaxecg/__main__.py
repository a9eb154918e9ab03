from jaxecg.cli import main

main(prog_name="jaxecg")
