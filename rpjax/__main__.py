import sys

from rpjax.cli.main import main

sys.exit(main())
