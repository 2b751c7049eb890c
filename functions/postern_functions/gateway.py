"""Messages to citizens, their events, and staged uploads."""

from postern.aws.clients import Aws
from postern.gateway.routes import routes as gateway_routes
from postern.gateway.service import Gateway
from postern.uploads.routes import routes as upload_routes
from postern.uploads.staging import Staging
from postern.web.api import Api

aws = Aws()
handler = Api((gateway_routes, Gateway(aws)), (upload_routes, Staging(aws))).handle
