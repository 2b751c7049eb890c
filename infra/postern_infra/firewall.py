from aws_cdk import aws_apigateway as apigateway
from aws_cdk.aws_wafv2 import CfnWebACL as Acl
from aws_cdk.aws_wafv2 import CfnWebACLAssociation
from constructs import Construct

from postern.topology import FUNCTIONS
from postern_infra.api import STAGE

COUNTED_ONLY = (
    # Bodies are letters, HTML and files, which may hold anything.
    "SizeRestrictions_BODY",
    "CrossSiteScripting_BODY",
    "GenericLFI_BODY",
    "GenericRFI_BODY",
    "EC2MetaDataSSRF_BODY",
    # Many a program that calls an API names no agent.
    "NoUserAgent_HEADER",
)


class Firewall(Construct):
    def __init__(self, scope: Construct, id_: str, *, stage: apigateway.Stage) -> None:
        super().__init__(scope, id_)
        acl = Acl(
            self,
            "Acl",
            scope="REGIONAL",
            default_action=Acl.DefaultActionProperty(allow=Acl.AllowActionProperty()),
            visibility_config=_visibility("Postern"),
            rules=[
                _allow_hooks(priority=0),
                _managed("AWSManagedRulesAmazonIpReputationList", priority=1),
                _managed("AWSManagedRulesCommonRuleSet", priority=2, counted=COUNTED_ONLY),
            ],
        )
        CfnWebACLAssociation(self, "Association", resource_arn=stage.stage_arn, web_acl_arn=acl.attr_arn)


def _allow_hooks(*, priority: int) -> Acl.RuleProperty:
    """These carry their own credentials, and after a 403 Postmark never offers the mail again."""
    prefixes = "|".join(path.removesuffix("{proxy+}") for path in FUNCTIONS["hooks"].paths)
    match = Acl.RegexMatchStatementProperty(
        field_to_match=Acl.FieldToMatchProperty(uri_path={}),
        # A custom domain's paths have no stage.
        regex_string=f"^(/{STAGE})?({prefixes})",
        text_transformations=[Acl.TextTransformationProperty(priority=0, type="NORMALIZE_PATH")],
    )
    return Acl.RuleProperty(
        name="WebhooksAndPeers",
        priority=priority,
        action=Acl.RuleActionProperty(allow=Acl.AllowActionProperty()),
        statement=Acl.StatementProperty(regex_match_statement=match),
        visibility_config=_visibility("WebhooksAndPeers"),
    )


def _managed(name: str, *, priority: int, counted: tuple[str, ...] = ()) -> Acl.RuleProperty:
    count = Acl.RuleActionProperty(count=Acl.CountActionProperty())
    overrides = [Acl.RuleActionOverrideProperty(name=rule, action_to_use=count) for rule in counted]
    group = Acl.ManagedRuleGroupStatementProperty(
        vendor_name="AWS", name=name, rule_action_overrides=overrides or None
    )
    return Acl.RuleProperty(
        name=name,
        priority=priority,
        override_action=Acl.OverrideActionProperty(none={}),
        statement=Acl.StatementProperty(managed_rule_group_statement=group),
        visibility_config=_visibility(name),
    )


def _visibility(name: str) -> Acl.VisibilityConfigProperty:
    # A sample would show a request's token and query.
    return Acl.VisibilityConfigProperty(
        cloud_watch_metrics_enabled=True, metric_name=name, sampled_requests_enabled=False
    )
