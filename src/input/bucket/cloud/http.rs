//! The one HTTP client. It follows no redirect, waits for nothing long, and keeps what a refusal says.

use std::time::Duration;

use futures_util::StreamExt;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};

use super::fault::Refusal;
use super::listing::{Page, WantsPage};
use crate::diagnostics::{Error, Result};

/// For connecting, and for each next byte.
const PATIENCE: Duration = Duration::from_secs(10);
/// A refusal's code comes within this many bytes.
const REFUSAL_BYTES: usize = 4096;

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
        client
            .map(Self)
            .map_err(|error| Error::resources(format!("cannot set up the network: {}", error.without_url())))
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
        let wants_page = request.extensions().get::<WantsPage>().is_some();
        let response = self.0.call(request).await?;
        if !response.status().is_success() {
            return Err(HttpError::new(HttpErrorKind::Unknown, refusal(response).await));
        }
        if !wants_page {
            return Ok(response);
        }
        let (mut head, body) = response.into_parts();
        let body = body.bytes().await?;
        head.extensions.insert(Page::parse(&body).map_err(|fault| HttpError::new(HttpErrorKind::Unknown, fault))?);
        Ok(HttpResponse::from_parts(head, body.into()))
    }
}

async fn refusal(response: HttpResponse) -> Refusal {
    let (head, body) = response.into_parts();
    let header = |name: &str| word(head.headers.get(name)?.to_str().ok()?);
    let mut chunks = body.bytes_stream();
    let mut start = Vec::new();
    // Without its body the status still says most.
    while start.len() < REFUSAL_BYTES
        && let Some(Ok(chunk)) = chunks.next().await
    {
        start.extend_from_slice(&chunk);
    }
    let text = String::from_utf8_lossy(&start);
    let stated = text.split_once("<Code>").and_then(|(_, rest)| word(rest.split_once('<')?.0));
    Refusal {
        status: head.status.as_u16(),
        code: stated.or_else(|| header("x-ms-error-code")),
        region: header("x-amz-bucket-region"),
    }
}
