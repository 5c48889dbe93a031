//! Why a request failed, in words that quote no URL: one may be signed.

use std::error::Error;
use std::io;

use object_store::client::HttpError;

use super::refusal::Refusal;
use super::tls;
use crate::diagnostics::{Escaped, describe_io};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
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

impl From<object_store::Error> for Fault {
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

impl Fault {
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
