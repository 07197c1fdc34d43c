"""`python -m gateway` is `sip2-gateway`."""

from gateway.cli import main

main(prog_name="sip2-gateway")
