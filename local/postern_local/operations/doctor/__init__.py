"""Checks of what a deployment depends on and CloudFormation cannot see to."""
