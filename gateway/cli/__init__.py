"""The `sip2-gateway` command."""
