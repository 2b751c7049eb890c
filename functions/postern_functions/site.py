"""Health, the OpenAPI document, the console, and the 404 for every path that no other function serves."""

from postern.aws.clients import Aws
from postern.console.routes import Console
from postern.console.routes import routes as console_routes
from postern.site.routes import Site
from postern.site.routes import routes as site_routes
from postern.web.api import Api

handler = Api((site_routes, Site(Aws())), (console_routes, Console())).handle
