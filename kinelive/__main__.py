"""`python -m kinelive`."""

from kinelive.cli import main

raise SystemExit(main())
