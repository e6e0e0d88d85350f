"""The TLS key that exists for one run, and that only the run's owner can read.

Whoever reaches a Dask scheduler or worker can run code as its owner. So both admit only holders of
this key.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import distributed


@contextmanager
def run_key_file(folder: Path) -> Iterator[Path]:
    """A new file in `folder` with a key and its certificate, which is removed at the end."""
    file = tempfile.NamedTemporaryFile(  # noqa: SIM115 (it must outlive its closing)
        dir=folder, prefix="tls-", suffix=".pem", delete=False
    )  # created with mode 0600
    try:
        with file:
            file.write(_key_and_certificate())
        yield Path(file.name)
    finally:
        Path(file.name).unlink(missing_ok=True)


def _key_and_certificate() -> bytes:
    """A new private key and its self-signed certificate, in PEM.

    The certificate is valid from yesterday. Dask's own temporary one is refused by a node whose
    clock is a little behind.
    """
    # Imported here, since a local run and the workers make no key.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "stefan-sweep")])
    now = datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret + certificate.public_bytes(pem)


def security_from(key_file: Path | None) -> distributed.Security:
    """Dask's security settings for a run's key file, whose certificate is its own authority."""
    if key_file is None:
        return distributed.Security(require_encryption=False)
    roles = ("client", "scheduler", "worker")
    certificates = {f"tls_{role}_cert": str(key_file) for role in roles}
    keys = {f"tls_{role}_key": None for role in roles}
    return distributed.Security(True, tls_ca_file=str(key_file), **certificates, **keys)
