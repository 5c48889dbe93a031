//! Which servers' certificates are trusted.
//!
//! `openssl req -x509`, as a home NAS or MinIO uses it, marks a certificate as an authority. rustls refuses such a one as a
//! server's own, even if it is trusted. curl and restic accept it, and so does the verifier here.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use rustls_native_certs::{load_certs_from_paths, load_native_certs};
use rustls_platform_verifier::Verifier;

use crate::diagnostics::Escaped;
use crate::platform;

/// The variables that name a file of certificates to trust.
const TRUST_FILES: [&str; 2] = ["SSL_CERT_FILE", "AWS_CA_BUNDLE"];

type TlsResult<T> = Result<T, rustls::Error>;

pub fn config() -> TlsResult<ClientConfig> {
    #[allow(deprecated, reason = "the other provider, with post-quantum keys, needs more than a C compiler to build")]
    let provider = Arc::new(crypto::ring::default_provider());
    let verifier = TrustedOrIssued { provider: provider.clone(), trust: OnceLock::new() };
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth())
}

/// Accepts a certificate that is itself trusted, and any that the system accepts as issued by a trusted authority.
#[derive(Debug)]
struct TrustedOrIssued {
    provider: Arc<CryptoProvider>,
    /// Loaded at the first handshake, so that a plain endpoint needs no certificates.
    trust: OnceLock<Trust>,
}

#[derive(Debug)]
struct Trust {
    certificates: Vec<CertificateDer<'static>>,
    /// `None` on a system that has no certificates at all.
    system: Option<Verifier>,
}

/// The certificates in the file that `variable` names. `None` if it is not set. A file that cannot be read has none.
fn certificates_in(variable: &str) -> Option<Vec<CertificateDer<'static>>> {
    let file = platform::variable(variable).filter(|file| !file.is_empty())?;
    Some(load_certs_from_paths(Some(Path::new(&file)), None).certs)
}

impl Trust {
    fn load(provider: &Arc<CryptoProvider>) -> Self {
        let mut certificates: Vec<_> = TRUST_FILES.into_iter().filter_map(certificates_in).flatten().collect();
        // A certificate that cannot be parsed would make the system's verifier refuse them all.
        certificates.retain(|certificate| RootCertStore::empty().add(certificate.clone()).is_ok());
        let system = Verifier::new_with_extra_roots(certificates.clone(), provider.clone()).ok();
        certificates.extend(load_native_certs().certs);
        Self { certificates, system }
    }
}

impl TrustedOrIssued {
    /// Checks the dates and the name of a certificate that needs no issuer.
    fn verify_trusted(&self, certificate: &CertificateDer, name: &ServerName, now: UnixTime) -> TlsResult<()> {
        let certificate = ParsedCertificate::try_from(certificate)?;
        let algorithms = self.provider.signature_verification_algorithms.all;
        // rustls has no call for the dates alone. It checks them first, so either of these refusals means that they hold.
        match verify_server_cert_signed_by_trust_anchor(&certificate, &RootCertStore::empty(), &[], now, algorithms) {
            Err(rustls::Error::InvalidCertificate(error)) if lacks_only_an_issuer(&error) => {}
            verdict => verdict?,
        }
        verify_server_name(&certificate, name)
    }
}

fn lacks_only_an_issuer(error: &CertificateError) -> bool {
    match error {
        CertificateError::Other(other) => other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity),
        _ => *error == CertificateError::UnknownIssuer,
    }
}

impl ServerCertVerifier for TrustedOrIssued {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> TlsResult<ServerCertVerified> {
        let trust = self.trust.get_or_init(|| Trust::load(&self.provider));
        if trust.certificates.iter().any(|trusted| trusted == certificate) {
            return self.verify_trusted(certificate, name, now).map(|()| ServerCertVerified::assertion());
        }
        let system = trust.system.as_ref().ok_or(CertificateError::UnknownIssuer)?;
        system.verify_server_cert(certificate, intermediates, name, ocsp_response, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> TlsResult<HandshakeSignatureValid> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> TlsResult<HandshakeSignatureValid> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

/// What is wrong with a certificate, as the rest of a message that starts with "its certificate".
pub fn describe(error: &CertificateError) -> String {
    use CertificateError as E;
    match error {
        E::Expired | E::ExpiredContext { .. } => "has expired, unless this computer's clock is wrong".into(),
        E::NotValidYet | E::NotValidYetContext { .. } => {
            "is not valid yet, unless this computer's clock is wrong".into()
        }
        E::NotValidForName | E::NotValidForNameContext { .. } => "has no subjectAltName for that host".into(),
        E::BadSignature => "has a wrong signature, or is not that of the server's key".into(),
        _ if lacks_only_an_issuer(error) => "is not trusted".into(),
        _ => format!("cannot be used: {}", Escaped(error.to_string().as_bytes())),
    }
}

/// What to do about a certificate that was refused.
pub fn advice() -> String {
    let is_useless = |variable: &&str| certificates_in(variable).is_some_and(|certificates| certificates.is_empty());
    let advice =
        format!("{} names a PEM file of certificates to trust, self-signed ones too", TRUST_FILES.join(" or "));
    match TRUST_FILES.into_iter().find(is_useless) {
        Some(variable) => format!("{advice}; none can be read from the file that {variable} names now"),
        None => advice,
    }
}
