import sys

from lcfem.cli import main

sys.exit(main())
