//! The credentials of a bucket, from the export of a cloud store. Its host and port are not used: a file from anywhere must
//! not say where credentials are sent.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Deserializer;
use zeroize::Zeroizing;

use super::key_file::{self, Stored};
use super::mail;
use crate::diagnostics::Result;
use crate::formats::{KeyFile, Options, Secrets};
use crate::input::bucket::{Address, Cloud, Login};
use crate::input::text;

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

#[derive(Deserialize)]
struct Driver {
    key: Option<String>,
    secret: Option<Zeroizing<String>>,
}

impl Definition {
    fn cloud(&self) -> Cloud {
        match self.provider.as_ref().map(|provider| provider.to_lowercase()) {
            Some(provider) if provider.contains("azure") => Cloud::Azure,
            Some(provider) if provider.contains("google") => Cloud::Google,
            _ => Cloud::S3,
        }
    }
}

/// Those of the store in that very bucket, or else of the first in its cloud.
pub fn login_for(address: &Address, options: &Options) -> Result<Option<Login>> {
    let Some(secrets) = options.secrets.as_deref() else { return Ok(None) };
    let (files, mut candidates) = (secrets.key_files()?, Vec::new());
    for file in &files {
        // A key in any other form has no credentials, and a broken file is reported when its key is needed.
        let parse = |json: &[u8]| Export::deserialize(&mut Deserializer::from_slice(json)).ok();
        let export = text::decode(&file.bytes).and_then(|text| parse(&text).or_else(|| parse(&mail::json_in(&text)?)));
        let Some(export) = export else { continue };
        for definition in export.definitions.into_values().filter(|definition| definition.cloud() == address.cloud) {
            if let Some(Driver { key, secret: Some(secret) }) = definition.driver.filter(has_its_secret) {
                candidates.push((definition.container.as_deref() != Some(address.bucket), file, key, secret));
            }
        }
    }
    let Some((_, file, id, secret)) = candidates.into_iter().min_by_key(|(is_another, ..)| *is_another) else {
        return Ok(None);
    };
    let secret = reveal(&secret, file, secrets, options).map_err(|error| error.about("the bucket's secret"))?;
    Ok(Some(Login { id: id.unwrap_or_default(), secret }))
}

fn has_its_secret(driver: &Driver) -> bool {
    driver.secret.as_ref().is_some_and(|secret| **secret != "keyring")
}

fn reveal(encoded: &str, file: &KeyFile, secrets: &dyn Secrets, options: &Options) -> Result<Zeroizing<Vec<u8>>> {
    match key_file::from_text(encoded.as_bytes(), |secret| Some(Stored::Clear(secret)))? {
        Stored::Clear(secret) => Ok(secret),
        Stored::Protected(secret) => {
            options.unlocked.key(&secret.id(), || secret.unlock_with(secrets, &file.name, &[]))
        }
    }
}
