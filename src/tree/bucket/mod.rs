//! S3, Azure Blob and Google Cloud Storage as a [`Tree`](super::Tree). Async code stays in this folder.

mod address;
#[cfg(feature = "cloud")]
mod cloud;

pub use address::{Address, Cloud, Credentials, Login, Server};

#[cfg(feature = "cloud")]
pub use cloud::open;

#[cfg(not(feature = "cloud"))]
pub fn open<'a>(
    _: &Address<'a>,
    _: &dyn Credentials,
    _: Option<&crate::source::Mapfile>,
    _: crate::source::Context,
) -> crate::diagnostics::Result<(super::Input, Vec<&'a [u8]>)> {
    Err(crate::diagnostics::Error::unsupported("this fmtx was built without the cloud feature, so it reads no bucket")
        .hint("install it without --no-default-features, or download the bucket first"))
}
