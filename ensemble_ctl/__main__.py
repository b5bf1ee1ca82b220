"""`python -m ensemble_ctl`"""

import sys

from ensemble_ctl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
