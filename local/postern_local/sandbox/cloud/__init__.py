"""The sandbox's AWS: DynamoDB, S3, SQS and Secrets Manager inside this process, resting on moto."""

from postern_local.sandbox.cloud.calls import ACCOUNT, REGION, AwsCall, AwsError, Interceptor
from postern_local.sandbox.cloud.cloud import Cloud
from postern_local.sandbox.cloud.folder import DataFolderError

__all__ = ["ACCOUNT", "REGION", "AwsCall", "AwsError", "Cloud", "DataFolderError", "Interceptor"]
