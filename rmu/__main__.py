"""`python -m rmu` is the `rmu` command."""

from .cli import main

raise SystemExit(main())
