//! Why a request failed, in words that quote no URL: one may be signed.

use std::error::Error as _;
use std::io;

use object_store::client::HttpError;

use crate::diagnostics::{Escaped, describe_io};

/// An answer that is no success.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the server answers {status}{}", .code.as_ref().map_or(String::new(), |code| format!(" ({code})")))]
pub struct Refusal {
    pub status: u16,
    /// As `NoSuchKey`.
    pub code: Option<String>,
    /// Where the bucket is, if S3 says so.
    pub region: Option<String>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Refused(Refusal),
    /// No answer, or not all of one.
    #[error("{0}")]
    Network(String),
    /// A listing cannot be had whole.
    #[error("{0}")]
    Listing(&'static str),
    /// Trying again would not help.
    #[error("{0}")]
    Other(&'static str),
}

impl From<object_store::Error> for Fault {
    fn from(error: object_store::Error) -> Self {
        let causes = || std::iter::successors(error.source(), |&cause| cause.source());
        if let Some(refusal) = causes().find_map(|cause| cause.downcast_ref::<Refusal>()) {
            return Self::Refused(refusal.clone());
        }
        if let Some(fault) = causes().find_map(|cause| cause.downcast_ref::<Self>()) {
            return fault.clone();
        }
        if matches!(error, object_store::Error::InvalidPath { .. }) {
            return Self::Other("a key has an empty part, a dot for a part, or a control character");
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
    fn status(&self) -> Option<u16> {
        if let Self::Refused(refusal) = self { Some(refusal.status) } else { None }
    }

    fn has_code(&self, codes: &[&str]) -> bool {
        matches!(self, Self::Refused(Refusal { code: Some(code), .. }) if codes.contains(&code.as_str()))
    }

    pub fn is_throttling(&self) -> bool {
        matches!(self.status(), Some(429 | 503))
    }

    pub fn may_pass(&self) -> bool {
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
        (matches!(self.status(), Some(401 | 403)) || self.has_code(&codes)) && !self.is_cold_storage()
    }
}
