//! The one HTTP client. It follows no redirect, and hands object_store only replies that it can parse.

use std::sync::Arc;
use std::time::Duration;

use object_store::ClientOptions;
use object_store::aws::{AwsAuthorizer, AwsCredential};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue, LAST_MODIFIED};

use super::error::{Refusal, RequestError};
use super::listing::{Page, WantsPage};
use super::tls;
use crate::diagnostics::{Error, Result};

/// How long connecting may take, and each further piece of an object.
pub const TIMEOUT: Duration = Duration::from_secs(10);
/// How long the start of a reply may take. A NAS may have to spin its disks up, or to go through a large folder.
pub const FIRST_BYTE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug)]
pub struct Http {
    client: reqwest::Client,
    /// S3's credential and region, to sign a request again that has been changed here.
    signer: Option<Arc<(AwsCredential, String)>>,
}

impl Http {
    pub fn new() -> Result<Self> {
        let failed = |cause: &dyn std::error::Error| Error::resources(format!("cannot set up the network: {cause}"));
        let builder = reqwest::Client::builder()
            .user_agent(concat!("fmtx/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(TIMEOUT)
            .read_timeout(FIRST_BYTE_TIMEOUT)
            .http1_only()
            .http1_ignore_invalid_headers_in_responses(true)
            .tls_backend_preconfigured(tls::config().map_err(|error| failed(&error))?);
        Ok(Self { client: builder.build().map_err(|error| failed(&error.without_url()))?, signer: None })
    }

    pub fn signing_as(self, credential: AwsCredential, region: &str) -> Self {
        Self { signer: Some(Arc::new((credential, region.into()))), ..self }
    }

    /// Adds the `marker` parameter of S3's first listing API, which object_store cannot send.
    fn add_marker(&self, request: &mut HttpRequest, marker: &str) -> Option<()> {
        let mut url = reqwest::Url::parse(&request.uri().to_string()).ok()?;
        url.query_pairs_mut().append_pair("marker", marker);
        *request.uri_mut() = url.as_str().parse().ok()?;
        if let Some((credential, region)) = self.signer.as_deref() {
            request.headers_mut().remove(AUTHORIZATION);
            AwsAuthorizer::new(credential, "s3", region).try_authorize(request, None).ok()?;
        }
        Some(())
    }
}

impl HttpConnector for Http {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait::async_trait]
impl HttpService for Http {
    async fn call(&self, mut request: HttpRequest) -> std::result::Result<HttpResponse, HttpError> {
        let failed = |fault: RequestError| HttpError::new(HttpErrorKind::Unknown, fault);
        let wanted = request.extensions_mut().remove::<WantsPage>();
        if let Some(WantsPage { marker: Some(marker) }) = &wanted {
            self.add_marker(&mut request, marker)
                .ok_or_else(|| failed(RequestError::Listing("its last key fits in no URL")))?;
        }
        let mut response = self.client.call(request).await?;
        if !response.status().is_success() {
            return Err(failed(RequestError::Refused(Refusal::read(response).await)));
        }
        make_ascii(response.headers_mut());
        if wanted.is_none() {
            return Ok(response);
        }
        let (mut head, body) = response.into_parts();
        let (page, body) = Page::parse(&body.bytes().await?).map_err(failed)?;
        head.extensions.insert(page);
        Ok(HttpResponse::from_parts(head, body.into()))
    }
}

/// Escapes non-ASCII bytes in the headers. object_store refuses an object for them, even in a file name that nobody
/// needs.
fn make_ascii(headers: &mut HeaderMap) {
    for (name, value) in headers.iter_mut().filter(|(_, value)| value.to_str().is_err()) {
        if name == LAST_MODIFIED {
            // This header must stay a date. object_store uses the same one for an object that has none.
            *value = HeaderValue::from_static("Thu, 01 Jan 1970 00:00:00 GMT");
        } else if let Ok(escaped) = HeaderValue::try_from(value.as_bytes().escape_ascii().to_string()) {
            *value = escaped;
        }
    }
}
