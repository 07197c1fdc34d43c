"""TLS settings for both ends."""

import re
from os import PathLike, fspath
from pathlib import Path

from OpenSSL import SSL, crypto
from twisted.internet import ssl

_PEM_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.S)
_ENCRYPTED = re.compile(rb"BEGIN ENCRYPTED|Proc-Type: *4, *ENCRYPTED")

FilePath = str | PathLike[str]


class ServerTls:
    """A server's certificate chain and key, in PEM files (the key may share the chain's file)."""

    def __init__(self, certificate: FilePath, key: FilePath | None = None) -> None:
        self.load(certificate, key)

    def load(self, certificate: FilePath, key: FilePath | None = None) -> None:
        """Use these files for new connections. After OSError or ValueError the old ones stay."""
        _certificates(certificate)  # for its plain errors
        key = key or certificate
        if _ENCRYPTED.search(Path(key).read_bytes()):  # OpenSSL would ask the terminal about it
            raise ValueError(f"{key} holds an encrypted key")
        options = ssl.CertificateOptions()
        context = options.getContext()
        try:
            context.use_certificate_chain_file(fspath(certificate))
            context.use_privatekey_file(fspath(key))
            context.check_privatekey()
        except SSL.Error as problem:
            raise ValueError(f"{key} holds no usable key for {certificate}: {problem}") from None
        self._options = options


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
