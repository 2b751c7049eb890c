"""Domains, roles and chaos addresses."""

from postern.aws.clients import Aws
from postern.chaos.routes import routes as chaos_routes
from postern.chaos.service import ChaosAddresses
from postern.domains.routes import routes as domain_routes
from postern.domains.service import Domains
from postern.web.api import Api

aws = Aws()
handler = Api((domain_routes, Domains(aws)), (chaos_routes, ChaosAddresses(aws))).handle
