"""Health, the OpenAPI document, and the 404 for every path that no other function serves."""

from postern.site.routes import routes
from postern.web.api import Api

handler = Api((routes, None)).handle
