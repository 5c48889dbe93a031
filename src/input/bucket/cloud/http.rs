//! The one HTTP client. It follows no redirect, waits for nothing long, and keeps what a refusal says.

use std::time::Duration;

use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};

use super::fault::Refusal;
use crate::archive::{Error, Result};

/// For connecting, and for each next byte.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct Http(reqwest::Client);

impl Http {
    pub fn new() -> Result<Self> {
        #[allow(
            deprecated,
            reason = "the other provider, with post-quantum keys, needs more than a C compiler to build"
        )]
        // It fails only if it has been done.
        let _ = rustls::crypto::ring::default_provider().install_default();
        let builder = || {
            reqwest::Client::builder()
                .user_agent(concat!("fmtx/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(PATIENCE)
                .read_timeout(PATIENCE)
                .http1_only()
        };
        // A system without certificates can still reach a plain endpoint, and any other says that it is not trusted.
        let client = builder().build().or_else(|_| builder().tls_certs_only([]).build());
        client.map(Self).map_err(|error| Error::input(format!("cannot set up the network: {}", error.without_url())))
    }
}

impl HttpConnector for Http {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

/// What a server says is printed only if it is one word.
fn word(text: &str) -> Option<String> {
    let is_word =
        (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    is_word.then(|| text.into())
}

#[async_trait::async_trait]
impl HttpService for Http {
    async fn call(&self, request: HttpRequest) -> std::result::Result<HttpResponse, HttpError> {
        let response = self.0.call(request).await?;
        if response.status().is_success() {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let header = |name: &str| word(head.headers.get(name)?.to_str().ok()?);
        // Without its body the status still says most.
        let body = futures_util::StreamExt::next(&mut body.bytes_stream()).await.and_then(std::result::Result::ok);
        let text = String::from_utf8_lossy(body.as_deref().unwrap_or_default());
        let stated = text.split_once("<Code>").and_then(|(_, rest)| word(rest.split_once('<')?.0));
        let (code, region) = (stated.or_else(|| header("x-ms-error-code")), header("x-amz-bucket-region"));
        Err(HttpError::new(HttpErrorKind::Unknown, Refusal { status: head.status.as_u16(), code, region }))
    }
}
