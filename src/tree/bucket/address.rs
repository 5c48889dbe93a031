//! A bucket's URL.

use std::path::Path;

use zeroize::Zeroizing;

use crate::diagnostics::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cloud {
    S3,
    Google,
    Azure,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Address<'a> {
    pub cloud: Cloud,
    /// The scheme and the bucket.
    pub root: &'a str,
    pub bucket: &'a str,
    /// The rest of the URL, split at slashes: a prefix or an object, and perhaps a path inside that object.
    pub names: Vec<&'a str>,
}

/// What the user has said about access to a bucket, other than in the environment.
pub trait Credentials {
    /// Whether requests are sent without credentials.
    fn is_anonymous(&self) -> bool;

    /// The server that an ATBU key export names for this bucket. With `or_another`, falls back on the export that
    /// [`Credentials::login`] uses.
    fn server(&self, or_another: bool) -> Option<Server>;

    /// Asked only if the environment has no credentials, since it may prompt for a password.
    fn login(&self) -> Result<Option<Login>>;
}

pub struct Login {
    /// S3's key id, or Azure's account.
    pub id: String,
    /// For Google, the path of a service account's file.
    pub secret: Zeroizing<Vec<u8>>,
    /// Set if `secret` is not that path, but the name of an environment variable that holds it.
    pub names_variable: bool,
}

/// A server that a file names. No request goes there, since a file from anywhere must not say where credentials are sent.
pub struct Server {
    pub host: String,
    /// The endpoint that the user could set, already [`Escaped`](crate::diagnostics::Escaped).
    pub url: String,
}

impl Cloud {
    pub fn scheme(self) -> &'static str {
        match self {
            Self::S3 => "s3",
            Self::Google => "gs",
            Self::Azure => "az",
        }
    }
}

impl<'a> Address<'a> {
    /// Parses a bucket's URL; `None` for an ordinary path. Errors do not quote the URL, which may hold a secret.
    pub fn parse(input: &'a Path) -> Result<Option<Self>> {
        let Some((url, (scheme, rest))) = input.to_str().and_then(|url| Some((url, url.split_once("://")?))) else {
            return Ok(None);
        };
        let cloud = match scheme.to_ascii_lowercase().as_str() {
            "s3" => Cloud::S3,
            "gs" => Cloud::Google,
            "az" => Cloud::Azure,
            "http" | "https" if !input.exists() => {
                return Err(Error::unsupported("fmtx does not read web addresses")
                    .hint("name a bucket as s3://BUCKET, gs://BUCKET or az://CONTAINER, or pipe the file in"));
            }
            _ => return Ok(None),
        };
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let query = rest.split_once('?').map_or(String::new(), |(_, query)| query.to_ascii_lowercase());
        let is_signed = query.contains("sig=") || query.contains("signature=");
        if is_signed
            || bucket.is_empty()
            || !bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-$".contains(&byte))
        {
            return Err(Error::usage(format!("a bucket is named as {scheme}://BUCKET/PREFIX"))
                .hint("its credentials and its endpoint go into the environment, not into the URL"));
        }
        let root = url.get(..url.len() - rest.len() + bucket.len()).unwrap_or(url);
        Ok(Some(Self { cloud, root, bucket, names: key.split('/').filter(|name| !name.is_empty()).collect() }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_three_schemes_are_buckets_and_none_may_hold_a_secret() {
        let parse = |text| Address::parse(Path::new(text));
        let address = Address { cloud: Cloud::Azure, root: "az://b", bucket: "b", names: vec!["a", "why?"] };
        assert_eq!(parse("az://b/a//why?/").unwrap(), Some(address));
        assert_eq!([parse("s3/b").unwrap(), parse("./s3://b").unwrap()], [None, None]);
        for url in ["s3://", "s3://id:hunter2@b", "az://b/f?sv=1&sig=hunter2", "https://host/f?hunter2"] {
            assert!(!parse(url).unwrap_err().to_string().contains("hunter2"));
        }
    }
}
