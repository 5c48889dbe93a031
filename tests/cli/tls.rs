//! A bucket on loopback behind TLS, with certificates as openssl makes them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ServerConfig, ServerConnection, StreamOwned, SupportedProtocolVersion, version};

use crate::buckets::with_only;
use crate::sandbox::{Run, Sandbox};
use crate::support::bucket::{Bucket, Conduct, Setup};
use crate::support::kiss::archive;

const CERTIFICATES: &str = "set -e; exec 2> /dev/null
    for key in own other; do openssl genrsa -out $key.key 2048; done
    here=subjectAltName=IP:127.0.0.1
    openssl req -x509 -key own.key -subj /CN=nas -addext $here -out self-signed
    openssl req -x509 -key own.key -subj /CN=nas -addext subjectAltName=DNS:nas -out elsewhere
    openssl req -x509 -key other.key -subj /CN=nas -addext $here -out namesake
    openssl req -x509 -key other.key -subj /CN=authority -out authority
    openssl req -new -key own.key -subj /CN=nas -out request
    openssl x509 -req -in request -CA authority -CAkey other.key -extfile <(echo $here) -out issued
    openssl x509 -req -in request -signkey own.key -days -1 -extfile <(echo $here; echo basicConstraints=CA:TRUE) -out expired
    openssl x509 -req -in request -CA authority -CAkey other.key -days -1 -extfile <(echo $here) -out issued-expired
    cat authority self-signed > bundle";

/// Reads a file from a server that shows `certificate` and signs with `key`. Also gives the number of connections.
fn fetch(
    sandbox: &Sandbox,
    tls: &'static SupportedProtocolVersion,
    certificate: &str,
    key: &str,
    trust: &str,
) -> (Run, usize) {
    #[allow(deprecated, reason = "fmtx is built with this provider alone")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let key = provider.key_provider.load_private_key(PrivateKeyDer::from_pem_file(sandbox.path(key)).unwrap()).unwrap();
    let chain = vec![CertificateDer::from_pem_file(sandbox.path(certificate)).unwrap()];
    let config = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[tls]).unwrap();
    let resolver = Arc::new(SingleCertAndKey::from(CertifiedKey::new(chain, key)));
    let config = Arc::new(config.with_no_client_auth().with_cert_resolver(resolver));
    let connections = Arc::new(AtomicUsize::new(0));
    let counter = connections.clone();
    let wrap = move |stream| {
        counter.fetch_add(1, SeqCst);
        StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream)
    };
    let bucket =
        Bucket::serve_through(wrap, sandbox.path("b"), Setup { page: 7, delay: Duration::ZERO }, |_| Conduct::Answer);
    let variables = format!("{} {trust}", bucket.variables().replace("http:", "https:"));
    (with_only(&variables, sandbox, "fmtx cat s3://b/a.kiss"), connections.load(SeqCst))
}

#[test]
fn a_trusted_certificate_is_accepted_with_its_name_its_dates_and_its_key_checked() {
    let sandbox = Sandbox::new();
    if !sandbox.has_program("openssl") {
        return;
    }
    sandbox.write("b/a.kiss", archive(&[("f", "content")])).ok(CERTIFICATES);
    for tls in [&version::TLS12, &version::TLS13] {
        for (certificate, trust) in [
            ("self-signed", "SSL_CERT_FILE=self-signed"),
            ("self-signed", "AWS_CA_BUNDLE=bundle"),
            ("self-signed", "SSL_CERT_FILE=namesake AWS_CA_BUNDLE=self-signed"),
            ("issued", "SSL_CERT_FILE=authority"),
            ("issued", "AWS_CA_BUNDLE=bundle"),
            ("issued", "SSL_CERT_FILE=issued"),
        ] {
            fetch(&sandbox, tls, certificate, "own.key", trust).0.exits(0).says_nothing().prints("content");
        }
        for (certificate, key, trust, words) in [
            ("self-signed", "own.key", "", "is not trusted"),
            ("self-signed", "own.key", "SSL_CERT_FILE=namesake", "is not trusted"),
            ("issued", "own.key", "SSL_CERT_FILE=self-signed", "is not trusted"),
            (
                "self-signed",
                "own.key",
                "SSL_CERT_FILE=absent",
                "none can be read from the file that SSL_CERT_FILE names",
            ),
            ("self-signed", "other.key", "SSL_CERT_FILE=self-signed", "not that of the server's key"),
            ("elsewhere", "own.key", "SSL_CERT_FILE=elsewhere", "no subjectAltName for that host"),
            ("expired", "own.key", "SSL_CERT_FILE=expired", "has expired"),
            ("issued-expired", "own.key", "SSL_CERT_FILE=issued-expired", "has expired"),
        ] {
            let (run, connections) = fetch(&sandbox, tls, certificate, key, trust);
            run.exits(3).prints("").says(words).says("SSL_CERT_FILE or AWS_CA_BUNDLE");
            assert_eq!(connections, 1, "{certificate} {trust}");
        }
    }
}
