from aws_cdk import Aws, RemovalPolicy
from aws_cdk import aws_iam as iam
from aws_cdk import aws_kms as kms
from aws_cdk import aws_sns as sns
from constructs import Construct


class Topics(Construct):
    def __init__(self, scope: Construct, id_: str) -> None:
        super().__init__(scope, id_)
        # Neither SES nor CloudWatch can publish to a topic that is encrypted with SNS's own key.
        self._key = kms.Key(
            self,
            "Key",
            description="Encrypts Postern's SNS topics",
            enable_key_rotation=True,
            removal_policy=RemovalPolicy.DESTROY,
        )
        self.ses_events = self._topic("SesEvents", "ses.amazonaws.com")
        self.alarms = self._topic("Alarms", "cloudwatch.amazonaws.com")

    def _topic(self, id_: str, publisher: str) -> sns.Topic:
        topic = sns.Topic(self, id_, master_key=self._key, enforce_ssl=True)
        principals = [iam.ServicePrincipal(publisher)]
        self._key.add_to_resource_policy(
            iam.PolicyStatement(
                principals=principals, actions=["kms:Decrypt", "kms:GenerateDataKey*"], resources=["*"]
            )
        )
        topic.add_to_resource_policy(
            iam.PolicyStatement(
                principals=principals,
                actions=["sns:Publish"],
                resources=[topic.topic_arn],
                conditions={"StringEquals": {"aws:SourceAccount": Aws.ACCOUNT_ID}},
            )
        )
        return topic
