"""``krigeboard``, except that folds after the one in the first argument never finish."""

import sys
import threading

from dashboard import warm_up
from dashboard.cli import main
from engine.validation import runner

if __name__ == "__main__":
    last, run_fold = int(sys.argv.pop(1)), runner.run_fold

    def stalling(name, source, data, fold):
        if fold.number > last:
            threading.Event().wait()
        return run_fold(name, source, data, fold)

    runner.run_fold = stalling
    warm_up.warm_up = lambda: None  # it would only compete for the processor
    main()
