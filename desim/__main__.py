from desim.cli import app

app(prog_name="desim")
