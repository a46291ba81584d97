"""The command that starts the dashboard."""

import errno
from typing import TYPE_CHECKING, Annotated

import typer

from dashboard.cli.common import Request, fail, reads_data, warn

if TYPE_CHECKING:
    from dashboard.state.files import Files


@reads_data(required=False)
def serve(
    request: Request,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 5006,
    address: Annotated[str, typer.Option(help="The interface to listen on.")] = "127.0.0.1",
    show: Annotated[bool, typer.Option(help="Open the dashboard in a browser.")] = False,
) -> None:
    """Start the dashboard, on the given data or on the German PM10 example."""
    files = _read(request) if request.data else None
    if address not in ("127.0.0.1", "localhost", "::1"):
        warn([f"Anyone who can reach {address} can use this dashboard and see its data."])

    import panel as pn

    from dashboard.shell import create_app
    from dashboard.warm_up import warm_up

    warm_up()
    origins = {f"{host}:{port}" for host in ("localhost", "127.0.0.1", address) if ":" not in host}
    try:
        pn.serve(
            {"/": lambda: create_app(files)},
            address=address,
            port=port,
            show=show,
            title="Krigeboard",
            websocket_origin=sorted(origins),
            check_unused_sessions_milliseconds=2_000,
        )
    except OSError as error:
        remedy = " Choose another with --port." * (error.errno == errno.EADDRINUSE)
        fail(f"Cannot listen on {address}, port {port}: {error.strerror}.{remedy}")


def _read(request: Request) -> "Files":
    from dashboard.state.files import Files

    options = dict(request.options)
    files = Files(", ".join(request.data), tuple(request.data), options.pop("sites", None)).read(
        **options
    )
    if files.error is not None:
        raise files.error
    warn(files.data.attrs["warnings"] if files.data else ())
    return files
