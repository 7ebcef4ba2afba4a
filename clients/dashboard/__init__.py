"""The dashboard and the API page, as the command line hands them to the server. Internal."""

from pathlib import Path

from ...service.api.site_config import Demo, Site

_HERE = Path(__file__).parent
_VENDOR = _HERE.parent / "vendor"


def site(demo: Demo | None = None) -> Site:
    return Site(
        home=_HERE / "static" / "index.html",
        docs=_HERE / "api" / "index.html",
        folders={
            "": _HERE / "static",
            "api-page/": _HERE / "api",
            "vendor/uplot/": _VENDOR / "uplot",
            "vendor/swagger-ui/": _VENDOR / "swagger-ui",
        },
        replay_worker=f"{__name__}.replay_worker",
        demo=demo,
    )
