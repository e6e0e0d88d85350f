"""A TLS key that exists for one run, and that only the run's owner can read."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


@contextmanager
def run_key_file(folder: Path) -> Iterator[Path]:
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
    """Dask's own temporary certificate is refused by a node whose clock is a little behind."""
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
