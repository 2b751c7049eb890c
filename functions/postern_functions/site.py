"""Health, the OpenAPI document, and the 404 for every path that no other function serves."""

from postern.aws.clients import Aws
from postern.site.routes import Site, routes
from postern.web.api import Api

handler = Api((routes, Site(Aws()))).handle
