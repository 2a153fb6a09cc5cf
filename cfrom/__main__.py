"""`python -m cfrom` is the `cfrom` command."""

from cfrom.cli import main

main()
