"""The CDK app that deploys Postern."""
