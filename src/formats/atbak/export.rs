//! What `atbu creds export` says about where a store is: its bucket, its server and its credentials.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::{Deserializer, Value};
use zeroize::Zeroizing;

use super::key_file::{self, Stored};
use super::mail;
use crate::diagnostics::{Error, Escaped, Result};
use crate::formats::{KeyFile, Options, Secrets};
use crate::source::text;
use crate::tree::Input;
use crate::tree::bucket::{Address, Cloud, Credentials, Login, Server};

/// The longest file that is parsed as an export.
const MAX_LENGTH: u64 = 1 << 20;

type Secret = Zeroizing<Vec<u8>>;

#[derive(Deserialize)]
struct Export {
    #[serde(rename = "storage-definitions")]
    definitions: BTreeMap<String, Definition>,
}

#[derive(Deserialize)]
struct Definition {
    provider: Option<String>,
    container: Option<String>,
    driver: Option<Driver>,
}

/// ATBU passes these on to its cloud library, with whatever types the user has typed.
#[derive(Deserialize)]
struct Driver {
    key: Option<String>,
    secret: Option<Zeroizing<String>>,
    password_type: Option<String>,
    host: Option<String>,
    port: Option<Value>,
    secure: Option<Value>,
}

impl Export {
    /// Parses an export; `None` for any other file. A key in another form has no credentials, and a broken one is
    /// reported when it is needed.
    fn parse(file: &[u8]) -> Option<Self> {
        let parse = |json: &[u8]| Self::deserialize(&mut Deserializer::from_slice(json)).ok();
        let text = text::decode(file);
        parse(text.as_bytes()).or_else(|| parse(&mail::json_in(text.as_bytes())?))
    }
}

impl Definition {
    fn cloud(&self) -> Cloud {
        match self.provider.as_ref().map(|provider| provider.to_lowercase()) {
            Some(provider) if provider.contains("azure") => Cloud::Azure,
            Some(provider) if provider.contains("google") => Cloud::Google,
            _ => Cloud::S3,
        }
    }

    /// The store's bucket as a URL. `None` for a store on a disk.
    fn url(&self) -> Option<String> {
        let bucket = self.container.as_ref().filter(|_| self.provider.as_deref() != Some("filesystem"))?;
        Some(format!("{}://{}", self.cloud().scheme(), Escaped(bucket.as_bytes())))
    }
}

impl Driver {
    fn secret(&self) -> Option<&str> {
        self.secret.as_ref().map(|secret| secret.as_str()).filter(|&secret| secret != "keyring")
    }

    fn server(&self, cloud: Cloud) -> Option<Server> {
        let host = self.host.as_ref().map(|host| host.trim().to_lowercase()).filter(|host| !host.is_empty())?;
        let is_plain = self.secure.as_ref().is_some_and(|secure| *secure == false || *secure == 0 || secure == "");
        let port = match &self.port {
            Some(Value::String(port)) if !port.is_empty() => format!(":{port}"),
            Some(Value::Number(port)) => format!(":{port}"),
            _ => String::new(),
        };
        let place = match (cloud, &self.key) {
            (Cloud::Azure, Some(account)) if host.starts_with("blob.core.") => format!("{account}.{host}{port}"),
            (Cloud::Azure, Some(account)) => format!("{host}{port}/{account}"),
            _ => format!("{host}{port}"),
        };
        let scheme = if is_plain { "http" } else { "https" };
        Some(Server { host, url: format!("{scheme}://{}", Escaped(place.as_bytes())) })
    }
}

/// Tells someone who has named an export as INPUT what to type instead. `None` for any other input.
pub fn refuse_as_input(input: &Input) -> Option<Error> {
    let source = input.source().filter(|source| source.len() <= MAX_LENGTH)?;
    let export = Export::parse(&source.read(0..source.len()).ok()?)?;
    let stores: Vec<_> = export.definitions.values().filter_map(Definition::url).collect();
    let store = if stores.is_empty() { "FOLDER".into() } else { stores.join(" or ") };
    let error = Error::unsupported("this is ATBU's export of a store's settings and key, and holds no files");
    Some(error.hint(format!("fmtx extract {store} --key-file {}", input.context.location)))
}

/// The credentials for one bucket, from the exports among the key files.
pub struct Exports<'a> {
    pub address: &'a Address<'a>,
    pub options: &'a Options,
}

/// A store in the bucket's cloud.
struct Candidate {
    is_this_bucket: bool,
    driver: Driver,
    file: KeyFile,
}

impl Exports<'_> {
    /// The stores in the same cloud, those in this very bucket first.
    fn candidates(&self) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        for file in self.options.secrets.as_deref().map_or(Ok(Vec::new()), Secrets::key_files)? {
            let definitions =
                Export::parse(&file.bytes).into_iter().flat_map(|export| export.definitions.into_values());
            for definition in definitions.filter(|definition| definition.cloud() == self.address.cloud) {
                let is_this_bucket = definition.container.as_deref() == Some(self.address.bucket);
                candidates.extend(definition.driver.map(|driver| Candidate {
                    is_this_bucket,
                    driver,
                    file: file.clone(),
                }));
            }
        }
        candidates.sort_by_key(|candidate| !candidate.is_this_bucket);
        Ok(candidates)
    }

    fn reveal(&self, encoded: &str, file: &KeyFile, secrets: &dyn Secrets) -> Result<Secret> {
        match key_file::from_text(encoded.as_bytes(), |secret| Some(Stored::Clear(secret))) {
            Ok(Stored::Clear(secret)) => Ok(secret),
            Ok(Stored::Protected(secret)) => {
                self.options.unlocked.key(&secret.id(), || secret.unlock_with(secrets, &file.name, &[]))
            }
            Err(error) => plain_base64(encoded).ok_or(error),
        }
    }
}

/// Decodes a secret as ATBU wrote it up to 0.0.19. One that starts like the later form is refused, as a damaged one of
/// those.
fn plain_base64(encoded: &str) -> Option<Secret> {
    let secret = Zeroizing::new(STANDARD.decode(encoded).ok()?);
    (!secret.starts_with(b"K=") && !secret.starts_with(b"W=")).then_some(secret)
}

impl Credentials for Exports<'_> {
    fn is_anonymous(&self) -> bool {
        self.options.anonymous
    }

    fn server(&self, or_another: bool) -> Option<Server> {
        // A key file that cannot be read is reported when its key or its credentials are needed.
        let candidates = self.candidates().ok()?;
        let own = candidates.iter().find(|candidate| candidate.is_this_bucket);
        let for_login = candidates.iter().find(|candidate| or_another && candidate.driver.secret().is_some());
        own.into_iter().chain(for_login).find_map(|candidate| candidate.driver.server(self.address.cloud))
    }

    fn login(&self) -> Result<Option<Login>> {
        let Some(secrets) = self.options.secrets.as_deref() else { return Ok(None) };
        for Candidate { driver, file, .. } in self.candidates()? {
            let Some(encoded) = driver.secret() else { continue };
            let secret = self.reveal(encoded, &file, secrets).map_err(|error| error.about("the bucket's secret"))?;
            let names_variable = driver.password_type.as_deref() == Some("envvar");
            return Ok(Some(Login { id: driver.key.unwrap_or_default(), secret, names_variable }));
        }
        // A file in an encoding that is not read may be the export with the credentials.
        for file in secrets.key_files()?.iter().filter(|file| text::fault(&text::decode(&file.bytes)).is_some()) {
            key_file::parse(&file.bytes)?;
        }
        Ok(None)
    }
}
