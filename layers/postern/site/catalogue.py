"""Every route of every function. Importing this imports them all."""

from postern.gateway.routes import routes as gateway
from postern.site.routes import routes as site
from postern.uploads.routes import routes as uploads

ALL_ROUTES = [*gateway, *uploads, *site]
