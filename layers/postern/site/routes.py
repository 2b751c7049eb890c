import json

from postern import __version__
from postern.models import Model
from postern.web.request import Request
from postern.web.response import Response
from postern.web.routes import Access, Routes

routes = Routes("Service", Access.OPEN)


class Health(Model):
    status: str
    version: str


@routes.on("GET", "/health")
def get_health(_site: None) -> Health:
    """Say whether Postern is up"""
    return Health(status="ok", version=__version__)


@routes.on("GET", "/openapi.json", documented=False)
def get_openapi(_site: None, request: Request) -> Response:
    # Imported here, so that a health check does not load every other function's code.
    from postern.site.catalogue import ALL_ROUTES
    from postern.web.openapi import document

    return Response(200, json.dumps(document(ALL_ROUTES, request.base_url)).encode())
