import sys

from apdbench._cli import main

sys.exit(main())
