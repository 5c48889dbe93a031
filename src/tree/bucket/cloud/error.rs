//! Why a request failed, in words that quote no URL: one may be signed.

use std::error::Error;
use std::io;

use futures_util::StreamExt;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use object_store::client::{HttpError, HttpResponse};

use super::tls;
use crate::diagnostics::{Escaped, describe_io};

#[derive(Clone, Debug, thiserror::Error)]
pub enum RequestError {
    #[error(transparent)]
    Refused(Refusal),
    /// No answer, or not all of one.
    #[error("{0}")]
    Network(String),
    /// The whole bucket stayed down until the retries ran out. The text is that of the last failure.
    #[error("{0}")]
    Outage(String),
    #[error("its certificate {0}")]
    Certificate(String),
    /// A listing is incomplete or malformed.
    #[error("{0}")]
    Listing(&'static str),
    /// A fault that trying again would not cure.
    #[error("{0}")]
    Other(&'static str),
}

/// The error behind `error`. `io::Error::source` would skip the one that it wraps.
fn cause_of<'e>(error: &'e (dyn Error + 'static)) -> Option<&'e (dyn Error + 'static)> {
    match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        Some(wrapped) => Some(wrapped),
        None => error.source(),
    }
}

impl From<object_store::Error> for RequestError {
    fn from(error: object_store::Error) -> Self {
        let causes = || std::iter::successors(error.source(), |&cause| cause_of(cause));
        if let Some(fault) = causes().find_map(|cause| cause.downcast_ref::<Self>()) {
            return fault.clone();
        }
        if let Some(rustls::Error::InvalidCertificate(why)) = causes().find_map(|cause| cause.downcast_ref()) {
            return Self::Certificate(tls::describe(why));
        }
        match causes().last() {
            Some(cause) if causes().any(|cause| cause.is::<HttpError>()) => {
                Self::Network(match cause.downcast_ref::<io::Error>() {
                    Some(error) => describe_io(error),
                    None => Escaped(cause.to_string().as_bytes()).to_string(),
                })
            }
            _ => Self::Other("the server's answer makes no sense for a bucket"),
        }
    }
}

impl RequestError {
    pub fn refusal(&self) -> Option<&Refusal> {
        if let Self::Refused(refusal) = self { Some(refusal) } else { None }
    }

    fn status(&self) -> Option<u16> {
        self.refusal().map(|refusal| refusal.status)
    }

    fn has_code(&self, codes: &[&str]) -> bool {
        matches!(self, Self::Refused(Refusal { code: Some(code), .. }) if codes.contains(&code.as_str()))
    }

    pub fn is_throttling(&self) -> bool {
        matches!(self.status(), Some(429 | 503))
    }

    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Network(_))
            || matches!(self.status(), Some(408 | 429 | 500..))
            || self.has_code(&["RequestTimeout"])
    }

    pub fn is_absence(&self) -> bool {
        self.status() == Some(404)
    }

    pub fn is_cold_storage(&self) -> bool {
        self.has_code(&["InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"])
    }

    pub fn is_denial(&self) -> bool {
        let codes = ["ExpiredToken", "InvalidToken", "InvalidAuthenticationInfo", "AuthorizationHeaderMalformed"];
        (matches!(self.status(), Some(401..=403)) || self.has_code(&codes)) && !self.is_cold_storage()
    }

    /// The region to ask instead, if this says that the bucket is in another.
    pub fn other_region(&self) -> Option<&str> {
        self.refusal().filter(|refusal| matches!(refusal.status, 301 | 307 | 400))?.region.as_deref()
    }
}

/// How much of an error's body is read. The error code always lies within this.
const MAX_BODY: usize = 4096;
/// The largest difference between clocks at which S3 and Azure still accept a signed request.
const MAX_SKEW_MINUTES: u64 = 15;

/// An HTTP error response.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the server answers {status}{}", .code.as_ref().map_or(String::new(), |code| format!(" ({code})")))]
pub struct Refusal {
    pub status: u16,
    /// The server's error code, such as `NoSuchKey`.
    pub code: Option<String>,
    /// Where the bucket is, if S3 says so.
    pub region: Option<String>,
    /// Whether the server gives this computer's clock as its reason.
    pub blames_clock: bool,
    /// How many minutes the server's clock is from this computer's, if that is too far for a signature.
    pub skew: Option<u64>,
}

impl Refusal {
    pub async fn read(response: HttpResponse) -> Self {
        let (head, body) = response.into_parts();
        let mut chunks = body.bytes_stream();
        let mut start = Vec::new();
        // A failure to read the body is ignored, since the status says most.
        while start.len() < MAX_BODY
            && let Some(Ok(chunk)) = chunks.next().await
        {
            start.extend_from_slice(&chunk);
        }
        let header = |name: &str| head.headers.get(name)?.to_str().ok();
        let body = String::from_utf8_lossy(&start);
        let code = between(&body, "<Code>", "<").or_else(|| header("x-ms-error-code"));
        let server_time = header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
        let skew = server_time.map(|time| time.as_second().abs_diff(Timestamp::now().as_second()) / 60);
        Self {
            status: head.status.as_u16(),
            code: code.and_then(word),
            region: header("x-amz-bucket-region").or_else(|| region_in(&body)).and_then(word),
            blames_clock: code == Some("RequestTimeTooSkewed") || body.contains("Request date header too old"),
            skew: skew.filter(|&minutes| minutes >= MAX_SKEW_MINUTES),
        }
    }
}

/// Keeps a server's text only if it is one plain word, and so safe to print.
fn word(text: &str) -> Option<String> {
    let is_word =
        (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    is_word.then(|| text.into())
}

fn between<'t>(text: &'t str, before: &str, after: &str) -> Option<&'t str> {
    Some(text.split_once(before)?.1.split_once(after)?.0).filter(|found| !found.is_empty())
}

/// The region that the body of an S3 error names, in any of the ways that servers have.
fn region_in(body: &str) -> Option<&str> {
    let expected = |quote: &str| between(body, &format!("expecting {quote}"), quote);
    between(body, "<Region>", "<")
        .or_else(|| ["'", "&apos;", "&#39;"].into_iter().find_map(expected))
        .or_else(|| region_of_host(between(body, "<Endpoint>", "<")?))
        .or_else(|| between(body, "<Message>The ", " location constraint").filter(|&name| name != "unspecified"))
}

/// The region in one of Amazon's host names, such as `b.s3.eu-west-1.amazonaws.com` or `s3-eu-west-1.amazonaws.com`.
pub fn region_of_host(host: &str) -> Option<&str> {
    let label = host.trim_end_matches(".cn").strip_suffix(".amazonaws.com")?.rsplit('.').next()?;
    let region = label.strip_prefix("s3-").unwrap_or(label);
    (region.matches('-').count() >= 2).then_some(region)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_is_found_however_the_body_names_it() {
        for body in [
            "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-2</Region></Error>",
            "<Message>the region 'us-east-1' is wrong; expecting 'eu-west-2'</Message><Region></Region>",
            "<Message>the region is wrong; expecting &#39;eu-west-2&#39;.</Message>",
            "<Endpoint>b.s3.eu-west-2.amazonaws.com</Endpoint>",
            "<Endpoint>b.s3-eu-west-2.amazonaws.com</Endpoint>",
            "<Message>The eu-west-2 location constraint is incompatible with this endpoint.</Message>",
        ] {
            assert_eq!(region_in(body), Some("eu-west-2"), "{body}");
        }
        for body in ["", "<Endpoint>a-b-c.s3.amazonaws.com</Endpoint>", "<Endpoint>s3.eu-west-2.example.com</Endpoint>"]
        {
            assert_eq!(region_in(body), None, "{body}");
        }
    }
}
