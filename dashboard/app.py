"""What ``panel serve`` runs, once for each browser tab."""

from dashboard.shell import create_app
from dashboard.warm_up import warm_up

warm_up()
create_app().servable()
