//! TLS toward a server, with its certificate checked (RFC 8310's strict profile).

use std::{io, path::Path, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    crypto::CryptoProvider,
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{
    input::{FileError, FileLimit, printable_path, read_file},
    wire::{CertificateFault, Encryption, HandshakeFailure, TcpFailure},
};

const HTTP2: &[u8] = b"h2";

/// DNSSEC needs ring anyway, and a second library would double the cryptography to audit.
#[expect(deprecated, reason = "ring has no post-quantum key exchange, as the manual says")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Why there is no authority to check certificates against.
#[derive(Debug, thiserror::Error)]
pub enum AuthorityError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(
        "{0} has no usable certificate; --tls-ca takes PEM, which starts with -----BEGIN CERTIFICATE-----"
    )]
    NoCertificate(String),
    #[error(
        "this system has no certificate authorities; install the package ca-certificates, or name one with --tls-ca"
    )]
    NoSystemRoots,
}

/// The certificate authorities that are trusted.
#[derive(Clone, Debug)]
pub struct Authorities(Arc<Verifier>);

#[derive(Debug)]
struct Verifier {
    roots: Vec<CertificateDer<'static>>,
    usual: Arc<WebPkiServerVerifier>,
}

impl PartialEq for Authorities {
    fn eq(&self, other: &Self) -> bool {
        self.0.roots == other.0.roots
    }
}

impl Authorities {
    /// Those in `file`, or else the system's.
    pub fn load(file: Option<&Path>) -> Result<Self, AuthorityError> {
        let roots = match file {
            Some(path) => {
                let text: String = read_file(path, FileLimit::SETTINGS)?
                    .lines()
                    .flat_map(|line| [line.trim(), "\n"])
                    .collect();
                CertificateDer::pem_slice_iter(text.as_bytes()).flatten().collect()
            }
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        let none = || {
            file.map_or(AuthorityError::NoSystemRoots, |path| {
                AuthorityError::NoCertificate(printable_path(path))
            })
        };
        let usual = WebPkiServerVerifier::builder_with_provider(store.into(), provider())
            .build()
            .map_err(|_| none())?;
        Ok(Self(Arc::new(Verifier { roots, usual })))
    }
}

fn is_an_authoritys_own(error: &rustls::Error) -> bool {
    matches!(error, rustls::Error::InvalidCertificate(CertificateError::Other(other)) if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)))
}

impl ServerCertVerifier for Verifier {
    /// `openssl req -x509` marks a server's own certificate as an authority's. If that very one is
    /// trusted, it will do. Its dates are checked before that mark is.
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.usual.verify_server_cert(own, chain, name, ocsp, now) {
            Err(error) if is_an_authoritys_own(&error) && self.roots.contains(own) => {
                verify_server_name(&ParsedCertificate::try_from(own)?, name)
                    .map(|()| ServerCertVerified::assertion())
            }
            Err(error) if is_an_authoritys_own(&error) => {
                Err(CertificateError::UnknownIssuer.into())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls12_signature(message, own, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls13_signature(message, own, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

/// Opens TLS sessions with one server, and keeps the tickets to resume them.
#[derive(Clone, Debug)]
pub struct TlsClient {
    pub encryption: Encryption,
    config: Arc<ClientConfig>,
}

impl TlsClient {
    pub fn new(encryption: Encryption, authorities: &Authorities) -> Self {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("ring has both versions");
        let mut config = builder
            .dangerous()
            .with_custom_certificate_verifier(authorities.0.clone())
            .with_no_client_auth();
        config.alpn_protocols.extend(encryption.http_path.as_ref().map(|_| HTTP2.into()));
        Self { encryption, config: Arc::new(config) }
    }

    pub async fn handshake(&self, stream: TcpStream) -> Result<TlsStream<TcpStream>, TcpFailure> {
        let name = ServerName::try_from(self.encryption.name.clone())
            .map_err(|_| TcpFailure::Certificate(CertificateFault::WrongName))?;
        let stream = TlsConnector::from(Arc::clone(&self.config))
            .connect(name, stream)
            .await
            .map_err(|error| explain(&error))?;
        match self.encryption.http_path.is_none()
            || stream.get_ref().1.alpn_protocol() == Some(HTTP2)
        {
            true => Ok(stream),
            false => Err(TcpFailure::Handshake(HandshakeFailure::NoHttp2)),
        }
    }
}

fn explain(error: &io::Error) -> TcpFailure {
    use CertificateError::*;
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(fault)) => TcpFailure::Certificate(match fault {
            NotValidForName | NotValidForNameContext { .. } => CertificateFault::WrongName,
            UnknownIssuer | BadSignature => CertificateFault::UnknownAuthority,
            Expired | ExpiredContext { .. } => CertificateFault::Expired,
            NotValidYet | NotValidYetContext { .. } => CertificateFault::NotYetValid,
            _ => CertificateFault::Invalid,
        }),
        Some(rustls::Error::AlertReceived(rustls::AlertDescription::NoApplicationProtocol)) => {
            TcpFailure::Handshake(HandshakeFailure::NoHttp2)
        }
        Some(_) => TcpFailure::Handshake(HandshakeFailure::Rejected),
        None => TcpFailure::Handshake(HandshakeFailure::Closed),
    }
}
