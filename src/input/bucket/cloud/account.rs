//! Credentials and endpoints.
//!
//! The library's builders fall back on an instance-metadata address, so none is built without credentials, and none reads
//! the environment by itself.

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::list::PaginatedListStore;
use object_store::{ObjectStore, RetryConfig};
use zeroize::Zeroizing;

use super::http::Http;
use crate::diagnostics::{Error, Result};
use crate::input::bucket::address::{Address, Cloud, Logins};

pub trait Store: ObjectStore + PaginatedListStore {}

impl<T: ObjectStore + PaginatedListStore> Store for T {}

pub struct Account {
    pub store: Arc<dyn Store>,
    /// For messages.
    pub host: String,
}

type Secret = Zeroizing<String>;

/// What to set, for a message.
pub fn variables(cloud: Cloud) -> &'static str {
    match cloud {
        Cloud::S3 => "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY (and AWS_ENDPOINT_URL, unless it is Amazon's)",
        Cloud::Google => "GOOGLE_APPLICATION_CREDENTIALS, or GOOGLE_OAUTH_ACCESS_TOKEN",
        Cloud::Azure => {
            "AZURE_STORAGE_ACCOUNT with AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN, or AZURE_STORAGE_CONNECTION_STRING"
        }
    }
}

fn missing(cloud: Cloud) -> Error {
    Error::key(format!("there are no credentials for it: set {}", variables(cloud)))
        .hint("the export of a cloud store has them too: pass it as --key-file")
}

/// The library's own words may quote them.
fn unusable(cloud: Cloud) -> Error {
    Error::key(format!("its credentials are in no form that can be used: check {}", variables(cloud)))
}

/// The first of them that is set and not empty.
fn variable(names: &[&str]) -> Option<Secret> {
    let mut values = names
        .iter()
        .filter_map(std::env::var_os)
        .map(|value| Zeroizing::new(value.to_string_lossy().trim().to_owned()));
    values.find(|value| !value.is_empty())
}

/// The library panics on what cannot go into a header.
fn for_a_header(text: &[u8], cloud: Cloud) -> Result<&str> {
    std::str::from_utf8(text)
        .ok()
        .filter(|text| text.bytes().all(|byte| byte.is_ascii_graphic()))
        .ok_or_else(|| unusable(cloud))
}

fn for_a_host<'t>(text: &'t str, what: &str) -> Result<&'t str> {
    let is_plain = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_plain { Ok(text) } else { Err(Error::usage(format!("{what} may have only letters, digits and hyphens"))) }
}

/// The URL, and its host for messages.
fn endpoint(url: &str, what: &str) -> Result<(String, String)> {
    let is_plain = |url: &reqwest::Url| {
        let is_usual = |byte: u8| byte.is_ascii_alphanumeric() || b":/.-_~[]%".contains(&byte);
        matches!(url.scheme(), "http" | "https") && url.as_str().bytes().all(is_usual)
    };
    let checked = reqwest::Url::parse(url).ok().filter(is_plain);
    let url = checked.ok_or_else(|| Error::usage(format!("{what} has to be a URL such as https://host:9000")))?;
    Ok((url.as_str().trim_end_matches('/').into(), url.authority().into()))
}

/// Requests are tried again by the client, which also does so for listings and bodies that stop halfway.
fn no_retries() -> RetryConfig {
    RetryConfig { max_retries: 0, ..RetryConfig::default() }
}

impl Account {
    /// `region` is where S3 has said that the bucket is.
    pub fn new(address: &Address, logins: Logins, region: Option<&str>) -> Result<Self> {
        match address.cloud {
            Cloud::S3 => s3(address.bucket, logins, region),
            Cloud::Google => google(address.bucket, logins),
            Cloud::Azure => azure(address.bucket, logins),
        }
    }
}

fn s3(bucket: &str, logins: Logins, region: Option<&str>) -> Result<Account> {
    let (cloud, mut builder) = (Cloud::S3, AmazonS3Builder::new().with_bucket_name(bucket));
    if let Some((id, secret)) = variable(&["AWS_ACCESS_KEY_ID"]).zip(variable(&["AWS_SECRET_ACCESS_KEY"])) {
        builder = builder.with_access_key_id(for_a_header(id.as_bytes(), cloud)?).with_secret_access_key(&*secret);
        if let Some(token) = variable(&["AWS_SESSION_TOKEN"]) {
            builder = builder.with_token(for_a_header(token.as_bytes(), cloud)?);
        }
    } else {
        let login = logins()?.ok_or_else(|| missing(cloud))?;
        let (id, secret) = (for_a_header(login.id.as_bytes(), cloud)?, for_a_header(&login.secret, cloud)?);
        builder = builder.with_access_key_id(id).with_secret_access_key(secret);
    }
    let stated = variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]);
    let region =
        for_a_host(region.or(stated.as_ref().map(|region| region.as_str())).unwrap_or("us-east-1"), "AWS_REGION")?;
    let url = variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]);
    let (url, host) =
        endpoint(url.as_deref().unwrap_or(&format!("https://s3.{region}.amazonaws.com")), "AWS_ENDPOINT_URL")?;
    let builder =
        builder.with_region(region).with_endpoint(url).with_retry(no_retries()).with_http_connector(Http::new()?);
    Ok(Account { store: Arc::new(builder.build().map_err(|_| unusable(cloud))?), host })
}

fn google(bucket: &str, logins: Logins) -> Result<Account> {
    let (cloud, builder) = (Cloud::Google, GoogleCloudStorageBuilder::new().with_bucket_name(bucket));
    let builder = if let Some(token) = variable(&["GOOGLE_OAUTH_ACCESS_TOKEN", "GOOGLE_BEARER_TOKEN"]) {
        builder.with_bearer_token(for_a_header(token.as_bytes(), cloud)?)
    } else if let Some(key) = variable(&["GOOGLE_SERVICE_ACCOUNT_KEY"]) {
        builder.with_service_account_key(&*key)
    } else if let Some(path) = variable(&["GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH"]) {
        builder.with_service_account_path(&*path)
    } else if let Some(path) = variable(&["GOOGLE_APPLICATION_CREDENTIALS"]) {
        builder.with_application_credentials(&*path)
    } else {
        let login = logins()?.ok_or_else(|| missing(cloud))?;
        builder.with_service_account_path(std::str::from_utf8(&login.secret).map_err(|_| unusable(cloud))?)
    };
    // Always given, as a service account's file may name another.
    let url = match variable(&["STORAGE_EMULATOR_HOST", "GOOGLE_BASE_URL"]) {
        Some(url) if url.contains("://") => url.to_string(),
        Some(host) => format!("http://{}", *host),
        None => "https://storage.googleapis.com".into(),
    };
    let (url, host) = endpoint(&url, "STORAGE_EMULATOR_HOST")?;
    let builder = builder.with_base_url(&url).with_retry(no_retries()).with_http_connector(Http::new()?);
    Ok(Account { store: Arc::new(builder.build().map_err(|_| unusable(cloud))?), host })
}

fn azure(container: &str, logins: Logins) -> Result<Account> {
    let (cloud, connection) = (Cloud::Azure, variable(&["AZURE_STORAGE_CONNECTION_STRING"]).unwrap_or_default());
    let setting = |key: &str, names: &[&str]| {
        let mut pairs = connection.split(';').filter_map(|pair| pair.trim().split_once('='));
        let stated = pairs.find(|(name, _)| name.eq_ignore_ascii_case(key));
        stated.map(|(_, value)| Zeroizing::new(value.to_owned())).or_else(|| variable(names))
    };
    let account = setting("AccountName", &["AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"]);
    let key = setting("AccountKey", &["AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY"]);
    let signature = setting("SharedAccessSignature", &["AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"]);
    let emulator = variable(&["AZURITE_BLOB_STORAGE_URL"]).zip(account.as_ref());
    let url = setting("BlobEndpoint", &["AZURE_STORAGE_ENDPOINT", "AZURE_STORAGE_SERVICE_ENDPOINT", "AZURE_ENDPOINT"])
        .or(emulator.map(|(url, account)| format!("{}/{}", url.trim_end_matches('/'), **account).into()));
    // A signature and an endpoint need no account's name.
    let account = account.or_else(|| url.as_ref().and(signature.as_ref()).map(|_| String::from("unnamed").into()));
    let (account, secret) = match account.zip(key.or(signature)) {
        Some((account, secret)) => (account.to_string(), secret),
        None => {
            let login = logins()?.ok_or_else(|| missing(cloud))?;
            (login.id, for_a_header(&login.secret, cloud)?.to_owned().into())
        }
    };
    let account = for_a_host(&account, "the name of an Azure account")?;
    let suffix = setting("EndpointSuffix", &[]);
    let own = format!("https://{account}.blob.{}", suffix.as_ref().map_or("core.windows.net", |suffix| suffix));
    let (url, host) = endpoint(url.as_deref().unwrap_or(&own), "AZURE_STORAGE_ENDPOINT")?;
    let (kind, key) = if secret.contains("sig=") {
        ("sas_token", AzureConfigKey::SasKey)
    } else {
        ("access_key", AzureConfigKey::AccessKey)
    };
    let builder = MicrosoftAzureBuilder::new()
        .with_container_name(container)
        .with_account(account)
        .with_config(AzureConfigKey::CredentialType, kind)
        .with_config(key, &*secret)
        .with_endpoint(url)
        .with_retry(no_retries())
        .with_http_connector(Http::new()?);
    Ok(Account { store: Arc::new(builder.build().map_err(|_| unusable(cloud))?), host })
}
