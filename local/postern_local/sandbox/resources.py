"""CloudFormation's part: the tables and buckets, made through the same API as on AWS."""

from typing import Any

from postern.aws.clients import Aws
from postern.settings import variable
from postern.topology import BUCKETS, TABLES, TableSpec
from postern_local.sandbox.cloud import REGION


def resource_name(name: str) -> str:
    return f"postern-{name.replace('_', '-')}"


def create_resources(aws: Aws) -> dict[str, str]:
    """Make whatever a data folder does not hold yet, and return the settings that name it all."""
    dynamodb, s3 = aws.client("dynamodb"), aws.client("s3")
    settings = {}
    tables = dynamodb.list_tables()["TableNames"]
    for name, table in TABLES.items():
        settings[table.setting] = resource_name(name)
        if resource_name(name) not in tables:
            dynamodb.create_table(TableName=resource_name(name), **_table_definition(table))
    buckets = [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]]
    for name, setting in BUCKETS.items():
        settings[setting] = resource_name(name)
        if resource_name(name) not in buckets:
            s3.create_bucket(
                Bucket=resource_name(name), CreateBucketConfiguration={"LocationConstraint": REGION}
            )
    return {variable(setting): value for setting, value in settings.items()}


def _table_definition(table: TableSpec) -> dict[str, Any]:
    def keys(pk: str, sk: str) -> list[dict[str, str]]:
        return [{"AttributeName": pk, "KeyType": "HASH"}, {"AttributeName": sk, "KeyType": "RANGE"}]

    names = ["pk", "sk", *(index + key for index in table.indexes for key in ("Pk", "Sk"))]
    indexes = [
        {
            "IndexName": index,
            "KeySchema": keys(f"{index}Pk", f"{index}Sk"),
            "Projection": {"ProjectionType": "ALL"},
        }
        for index in table.indexes
    ]
    return {
        "BillingMode": "PAY_PER_REQUEST",
        "KeySchema": keys("pk", "sk"),
        "AttributeDefinitions": [{"AttributeName": name, "AttributeType": "S"} for name in names],
        **({"GlobalSecondaryIndexes": indexes} if indexes else {}),
    }
