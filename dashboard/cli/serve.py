"""The command that starts the dashboard."""

import errno
import secrets
import signal
from typing import TYPE_CHECKING, Annotated

import typer

from dashboard.cli.accounts import Accounts, credentials
from dashboard.cli.common import DataArguments, Scheduler, cluster_at, fail, reads_data, warn

if TYPE_CHECKING:
    from dashboard.state.files import Files


@reads_data(required=False)
def serve(
    request: DataArguments,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 5006,
    address: Annotated[str, typer.Option(help="The interface to listen on.")] = "127.0.0.1",
    show: Annotated[bool, typer.Option(help="Open the dashboard in a browser.")] = False,
    password: Annotated[
        str | None,
        typer.Option(
            envvar="KRIGEBOARD_PASSWORD",
            metavar="TEXT",
            help="Ask every visitor for this password.",
        ),
    ] = None,
    accounts: Annotated[
        str | None,
        typer.Option(
            envvar="KRIGEBOARD_ACCOUNTS",
            metavar="FILE",
            help="Ask for a name and its password, from this JSON file.",
        ),
    ] = None,
    origin: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="The host in visitors' address bar, behind a proxy."),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Start the dashboard, on the given data or study, or else on the German PM10 example."""
    from engine.errors import counted, system_reason
    from engine.parallel.cancellation import cancel_all
    from engine.parallel.memory import configured_limit
    from engine.parallel.processes import kill_processes

    required = credentials(password, accounts)
    configured_limit()  # a faulty one is refused now, and not at each fit
    files = _read(request) if request.data else None
    if isinstance(required, Accounts):
        warn([f"Visitors sign in to {counted(len(required), 'account')}: {required.path}."], "Note")
    elif required:
        warn(["Visitors sign in with any name and the one password."], "Note")
    elif origin or address not in ("127.0.0.1", "localhost", "::1"):
        warn(["Without --password, anyone who can reach this server can use it and see its data."])

    import panel as pn

    from dashboard.shell import create_app
    from dashboard.state.background import WORKERS
    from dashboard.state.saver import flush_all
    from dashboard.warm_up import warm_up
    from engine.resources import resource

    warm_up()
    origins = {f"{host}:{port}" for host in ("localhost", "127.0.0.1", address) if ":" not in host}
    # Without a port, Bokeh would admit a host only on port 80.
    origins |= {*(origin or ()), *(f"{host}:443" for host in origin or () if ":" not in host)}
    sign_in = {
        "basic_auth": required,
        "cookie_secret": secrets.token_urlsafe(32),
        "login_template": str(resource("assets/login.html")),
    }
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        with cluster_at(scheduler) as cluster:
            if cluster is not None:
                WORKERS.pool = WORKERS.searches = cluster
            pn.serve(
                {"/": lambda: create_app(files)},
                address=address,
                port=port,
                show=show,
                title="Krigeboard",
                websocket_origin=sorted(origins),
                check_unused_sessions_milliseconds=2_000,
                **sign_in if required else {},
            )
        if signal.getsignal(signal.SIGINT) != on_ctrl_c:  # Panel took it, and stopped only its loop
            cancel_all()
            kill_processes()
    except OSError as error:
        remedy = " Choose another with --port." if error.errno == errno.EADDRINUSE else ""
        fail(f"Cannot listen on {address}, port {port}: {system_reason(error)}.{remedy}")
    finally:
        flush_all()


def _read(request: DataArguments) -> "Files":
    from dashboard.state.files import Files

    options = dict(request.options)
    files = Files(", ".join(request.data), tuple(request.data), options.pop("sites", None)).read(
        **options
    )
    if files.error is not None:
        raise files.error
    if files.study is not None and request.options:
        fail("A study's data have been read already, so it takes no reading options.")
    warn(files.data.attrs["warnings"] if files.data else ())
    return files
