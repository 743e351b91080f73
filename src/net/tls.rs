//! TLS toward a server, with its certificate checked (RFC 8310's strict profile).

use std::{
    io,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        ResolvesClientCert, WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    crypto::CryptoProvider,
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
    sign::CertifiedKey,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{
    input::{FileError, FileLimit, printable_path, read_file},
    wire::{CertificateFault, Encryption, HandshakeFailure, TcpFailure},
};

const HTTP2: &[u8] = b"h2";
const HTTP1: &[u8] = b"http/1.1";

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

fn webpki_error(error: &CertificateError) -> Option<&webpki::Error> {
    if let CertificateError::Other(other) = error { other.0.downcast_ref() } else { None }
}

fn is_an_authoritys_own(error: &rustls::Error) -> bool {
    matches!(error, rustls::Error::InvalidCertificate(fault) if matches!(webpki_error(fault), Some(webpki::Error::CaUsedAsEndEntity)))
}

fn is_self_issued(certificate: &CertificateDer<'_>) -> bool {
    webpki::EndEntityCert::try_from(certificate)
        .is_ok_and(|parsed| parsed.issuer() == parsed.subject())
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
            Err(error) if is_an_authoritys_own(&error) && is_self_issued(own) => {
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

/// We have no certificate. In TLS 1.2, only the request for one shows what a server's alert is about.
#[derive(Debug, Default)]
struct NoClientCertificate {
    was_requested: AtomicBool,
}

impl ResolvesClientCert for NoClientCertificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_requested.store(true, Relaxed);
        None
    }

    fn has_certs(&self) -> bool {
        false
    }
}

/// Opens TLS sessions with one server, and keeps the tickets to resume them.
#[derive(Clone, Debug)]
pub struct TlsClient {
    pub encryption: Encryption,
    config: Arc<ClientConfig>,
    certificate: Arc<NoClientCertificate>,
}

impl TlsClient {
    pub fn new(encryption: Encryption, authorities: &Authorities) -> Self {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("ring has both versions");
        let certificate = Arc::<NoClientCertificate>::default();
        let mut config = builder
            .dangerous()
            .with_custom_certificate_verifier(authorities.0.clone())
            .with_client_cert_resolver(certificate.clone());
        config.alpn_protocols.extend(encryption.http_path.as_ref().map(|_| HTTP2.into()));
        Self { encryption, config: Arc::new(config), certificate }
    }

    async fn connect(
        &self,
        config: Arc<ClientConfig>,
        stream: TcpStream,
    ) -> Result<TlsStream<TcpStream>, TcpFailure> {
        let name = ServerName::try_from(self.encryption.name.clone())
            .map_err(|_| TcpFailure::Certificate(CertificateFault::WrongName))?;
        let was_requested = &self.certificate.was_requested;
        let connecting = TlsConnector::from(config).connect(name, stream);
        connecting.await.map_err(|error| match cause_of(&error) {
            Some(TcpFailure::Handshake(HandshakeFailure::NothingInCommon))
                if was_requested.load(Relaxed) =>
            {
                TcpFailure::Handshake(HandshakeFailure::WantsCertificate)
            }
            cause => cause.unwrap_or(TcpFailure::Handshake(HandshakeFailure::Closed)),
        })
    }

    pub async fn handshake(&self, stream: TcpStream) -> Result<TlsStream<TcpStream>, TcpFailure> {
        let stream = self.connect(Arc::clone(&self.config), stream).await?;
        match self.encryption.http_path.is_none()
            || stream.get_ref().1.alpn_protocol() == Some(HTTP2)
        {
            true => Ok(stream),
            false => Err(TcpFailure::Handshake(HandshakeFailure::NoHttp2)),
        }
    }

    /// It is not offered beside HTTP/2, since some servers that have both would choose it.
    pub async fn is_http1_taken(&self, stream: TcpStream) -> bool {
        let mut config = ClientConfig::clone(&self.config);
        config.alpn_protocols = vec![HTTP1.into()];
        self.connect(config.into(), stream)
            .await
            .is_ok_and(|stream| stream.get_ref().1.alpn_protocol() == Some(HTTP1))
    }
}

fn certificate_fault(error: &CertificateError) -> CertificateFault {
    use CertificateError::*;
    match (error, webpki_error(error)) {
        (NotValidForNameContext { presented, .. }, _) if presented.is_empty() => {
            CertificateFault::NoAltName
        }
        // `openssl x509 -req` makes version 1, which has no extensions, unless it is given some.
        (_, Some(webpki::Error::UnsupportedCertVersion)) => CertificateFault::NoAltName,
        (_, Some(webpki::Error::CaUsedAsEndEntity)) => CertificateFault::MarkedAsAuthority,
        (NotValidForName | NotValidForNameContext { .. }, _) => CertificateFault::WrongName,
        (UnknownIssuer, _) => CertificateFault::UnknownAuthority,
        (BadSignature, _) => CertificateFault::BadSignature,
        (Expired | ExpiredContext { .. }, _) => CertificateFault::Expired,
        (NotValidYet | NotValidYetContext { .. }, _) => CertificateFault::NotYetValid,
        (InvalidPurpose | InvalidPurposeContext { .. }, _) => CertificateFault::WrongPurpose,
        (
            UnsupportedSignatureAlgorithmContext { .. }
            | UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
            _,
        ) => CertificateFault::UnsupportedAlgorithm,
        _ => CertificateFault::Invalid,
    }
}

/// `None` if it is no error of TLS. In TLS 1.3 a server's objection may come after the handshake.
pub fn cause_of(error: &io::Error) -> Option<TcpFailure> {
    error.get_ref()?.downcast_ref().map(failure_for)
}

/// For a session whose user has kept only the text of its error.
pub fn demand_for_a_certificate(stream: &mut TlsStream<TcpStream>) -> Option<TcpFailure> {
    let failure = failure_for(&stream.get_mut().1.process_new_packets().err()?);
    (failure == TcpFailure::Handshake(HandshakeFailure::WantsCertificate)).then_some(failure)
}

fn failure_for(error: &rustls::Error) -> TcpFailure {
    use rustls::{AlertDescription as Alert, Error::*, PeerIncompatible as Lack};
    TcpFailure::Handshake(match error {
        InvalidCertificate(fault) => return TcpFailure::Certificate(certificate_fault(fault)),
        AlertReceived(Alert::NoApplicationProtocol) => HandshakeFailure::NoHttp2,
        AlertReceived(Alert::ProtocolVersion)
        | PeerIncompatible(Lack::ServerDoesNotSupportTls12Or13) => HandshakeFailure::OldVersion,
        AlertReceived(Alert::HandshakeFailure | Alert::InsufficientSecurity)
        | PeerIncompatible(_) => HandshakeFailure::NothingInCommon,
        AlertReceived(
            Alert::CertificateRequired | Alert::BadCertificate | Alert::NoCertificate,
        ) => HandshakeFailure::WantsCertificate,
        AlertReceived(Alert::UnrecognisedName) => HandshakeFailure::UnknownName,
        AlertReceived(other) => HandshakeFailure::Alert((*other).into()),
        InvalidMessage(_) => HandshakeFailure::Rejected,
        _ => HandshakeFailure::Misbehaves,
    })
}
