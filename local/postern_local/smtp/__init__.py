"""The SMTP front: in the sandbox, and as `postern smtp` against a deployed stack."""
