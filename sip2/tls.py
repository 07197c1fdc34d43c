"""TLS settings for both ends."""

import re
from os import PathLike
from pathlib import Path

from OpenSSL import SSL, crypto
from twisted.internet import ssl

_PEM_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.S)

FilePath = str | PathLike[str]


class ServerTls:
    """A server's certificate chain and key, in PEM files (the key may share the chain's file)."""

    options: ssl.CertificateOptions

    def __init__(self, certificate: FilePath, key: FilePath | None = None) -> None:
        self.load(certificate, key)

    def load(self, certificate: FilePath, key: FilePath | None = None) -> None:
        """Use these files for new connections. After OSError or ValueError the old ones stay."""
        own, *chain = _certificates(certificate)
        key = key or certificate
        try:
            # Without a passphrase, OpenSSL would ask the terminal about an encrypted key.
            private = crypto.load_privatekey(crypto.FILETYPE_PEM, Path(key).read_bytes(), b"")
            options = ssl.CertificateOptions(
                privateKey=private,
                certificate=own.original,
                extraCertChain=[each.original for each in chain],
            )
            options.getContext()
        except (crypto.Error, SSL.Error):
            raise ValueError(f"{key} holds no unencrypted key for {certificate}") from None
        self.options = options


def client_options(host: str, ca_file: FilePath | None) -> object:
    """Options that verify the chain and the host's name, against `ca_file` or else the system."""
    if ca_file is None:
        return ssl.optionsForClientTLS(host)
    roots = ssl.trustRootFromCertificates(_certificates(ca_file))  # type: ignore[no-untyped-call]
    return ssl.optionsForClientTLS(host, roots)


def _certificates(path: FilePath) -> list[ssl.Certificate]:
    blocks = _PEM_CERTIFICATE.findall(Path(path).read_bytes())
    if not blocks:
        raise ValueError(f"{path} holds no PEM certificate")
    try:
        return [ssl.Certificate.loadPEM(block) for block in blocks]
    except crypto.Error:
        raise ValueError(f"{path} holds a damaged certificate") from None
